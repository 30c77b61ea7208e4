"""Lets threads take turns at running Python, and overlap only in their long compiled calls.

NumPy releases the GIL for even a small array. Two threads that both make many small calls then wake each other at each
one, which takes longer than the call does.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from threading import Lock


@dataclass
class Turn:
    """One thread's claim on a lock that the threads share."""

    lock: Lock = field(default_factory=Lock)
    is_held: bool = False

    @contextmanager
    def taken(self) -> Iterator[None]:
        """Wait for this thread's turn, and keep it."""
        with self.lock:
            self.is_held = True
            try:
                yield
            finally:
                self.is_held = False

    @contextmanager
    def given_up(self) -> Iterator[None]:
        """Let the other threads run for a while, if it is this one's turn."""
        if not self.is_held:
            yield
            return
        self.lock.release()
        try:
            yield
        finally:
            self.lock.acquire()
