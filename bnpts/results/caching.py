"""Remembers the costly functions of a Result, so that the Result itself can stay plain data."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

from bnpts.results.posterior import Result

AnyResult = TypeVar("AnyResult", bound=Result)
Answer = TypeVar("Answer")


def once_per_result(function: Callable[[AnyResult], Answer]) -> Callable[[AnyResult], Answer]:
    """Make a function compute its answer once for each Result, and keep it for as long as that Result lives.

    Callers share the answer, so they must not change it. It must not refer to the Result, or neither is ever freed.
    """
    answers: WeakKeyDictionary[AnyResult, Answer] = WeakKeyDictionary()

    @wraps(function)
    def remembering(result: AnyResult) -> Answer:
        if result not in answers:
            answers[result] = function(result)
        return answers[result]

    return remembering
