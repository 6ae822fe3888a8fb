"""Tidying up when the process is told to end."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# From `kill` and job schedulers, a terminal that closes, a limit on processor time, and Ctrl+Break.
SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGXCPU", "SIGBREAK") if hasattr(signal, name)]


class Terminated(KeyboardInterrupt):
    """So that all that tidies up after Ctrl+C does so for these signals."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number = number


@contextmanager
def ending_in_order() -> Iterator[None]:
    """Within it, a signal that would end the process at once raises `Terminated`. If that gets out, the process ends.

    Signals that the program handles itself, or ignores as under `nohup`, are left alone.
    """
    is_main = threading.current_thread() is threading.main_thread()
    taken = [number for number in SIGNALS if is_main and signal.getsignal(number) == signal.SIG_DFL]

    def handle(handler: object) -> None:
        for number in taken:
            signal.signal(number, handler)  # type: ignore[arg-type]

    def terminate(number: int, _: object) -> None:
        handle(lambda *_: None)  # a second signal must not cut the tidying short
        raise Terminated(number)

    try:
        handle(terminate)
        yield
    except Terminated as ending:
        if ending.number in taken:
            handle(signal.SIG_DFL)
            signal.raise_signal(ending.number)
        raise
    finally:
        handle(signal.SIG_DFL)
