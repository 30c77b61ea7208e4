"""Signals are only noted when they come, and acted on between steps, so that none lands in the middle of a sweep."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# A run with a checkpoint saves its state on these signals. It then stops on the first, and goes on after the second.
CHECKPOINTED = tuple(getattr(signal, name) for name in ("SIGTERM", "SIGUSR1") if hasattr(signal, name))


class SignalFlag(threading.Event):
    """A signal handler that sets itself. A second Ctrl-C raises at once."""

    def __call__(self, signal_number: int, frame: object) -> None:
        if self.is_set() and signal_number == signal.SIGINT:
            raise KeyboardInterrupt
        self.set()


@contextmanager
def noted(signal_number: int) -> Iterator[threading.Event]:
    """Yield an event that the signal sets. Nested uses share one event, and an ignored Ctrl-C stays ignored."""
    previous_handler = signal.getsignal(signal_number)
    flag = previous_handler if isinstance(previous_handler, SignalFlag) else SignalFlag()
    is_ignored = previous_handler is None or (signal_number == signal.SIGINT and not callable(previous_handler))
    if threading.current_thread() is not threading.main_thread() or is_ignored:
        yield flag
        return
    signal.signal(signal_number, flag)
    try:
        yield flag
    finally:
        signal.signal(signal_number, previous_handler)
