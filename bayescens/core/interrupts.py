"""Keeping Ctrl-C a KeyboardInterrupt, in libraries that would swallow it or be broken by it."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event
from numba.core.compiler_lock import global_compiler_lock


class _Unwinding(BaseException):
    """Stands in for the interrupt, to pass a library's ``except KeyboardInterrupt``."""


class _BetweenPasses(event.Listener):
    def __init__(self, check: Callable[[], None]) -> None:
        self._check = check

    def on_start(self, _: Any) -> None:
        if _is_main_thread():
            self._check()

    def on_end(self, _: Any) -> None:
        pass


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def interruptible(wait: bool = False) -> Iterator[Callable[..., None]]:
    """Let Ctrl-C leave this block as a KeyboardInterrupt, whatever the code within makes of it.

    It stops the block at once; or with ``wait``, when the block ends. While Numba compiles, it
    waits for the next pass: inside LLVM's callbacks it would be lost, and break the compiler.

    Yields
    ------
    A function that stops the block if Ctrl-C has been pressed.
    """
    stops: list[BaseException] = []

    def check(*_: Any, **__: Any) -> None:
        if stops:
            raise _Unwinding

    usual = signal.getsignal(signal.SIGINT)
    if not (callable(usual) and _is_main_thread()):
        yield check
        return

    def handle(number: int, frame: Any) -> None:
        try:
            usual(number, frame)  # a program's own handler decides whether anything stops
        except BaseException as stop:
            stops.append(stop)
        if not (wait or global_compiler_lock.is_locked()):
            check()

    try:
        signal.signal(signal.SIGINT, handle)
        with event.install_listener("numba:run_pass", _BetweenPasses(check)):
            yield check
    finally:
        wait = True
        signal.signal(signal.SIGINT, usual)
        if stops:
            raise stops[0] from None
