"""Signals that are only noted, so that none lands in the middle of a sweep."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

CHECKPOINTED = tuple(getattr(signal, name) for name in ("SIGTERM", "SIGUSR1") if hasattr(signal, name))


class Noter(threading.Event):
    def __call__(self, number: int, _: object) -> None:
        if self.is_set() and number == signal.SIGINT:
            raise KeyboardInterrupt
        self.set()


@contextmanager
def noted(number: int) -> Iterator[threading.Event]:
    """The signal sets the event. Nested uses share it. A second Ctrl-C raises, and an ignored one stays ignored."""
    before = signal.getsignal(number)
    event = before if isinstance(before, Noter) else Noter()
    is_ignored = before is None or (number == signal.SIGINT and not callable(before))
    if threading.current_thread() is not threading.main_thread() or is_ignored:
        yield event
        return
    signal.signal(number, event)
    try:
        yield event
    finally:
        signal.signal(number, before)
