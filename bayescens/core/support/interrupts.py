"""Keeping Ctrl-C a KeyboardInterrupt, in libraries that would swallow it or be broken by it."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

# Of the main thread, the only one that hears signals: what the program's own handler has raised,
# and the ``wait`` of each open block.
_stops: list[BaseException] = []
_waits: list[bool] = []


class _Unwinding(BaseException):
    """Stands in for the interrupt, to pass a library's ``except KeyboardInterrupt``."""


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def stop_if_interrupted(*_: Any, **__: Any) -> None:
    """Leave the `interruptible` block if Ctrl-C has been pressed. It serves as any callback."""
    if _stops and _is_main_thread():
        raise _Unwinding


class _BetweenPasses(event.Listener):
    def on_start(self, _: Any) -> None:
        stop_if_interrupted()

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def interruptible(wait: bool = False) -> Iterator[None]:
    """Let Ctrl-C leave this block as a KeyboardInterrupt, whatever the code within makes of it.

    It stops the block at once; or with ``wait``, when the block ends. While Numba compiles, it
    waits for the next pass: inside LLVM's callbacks it would be lost, and break the compiler.
    """
    usual, depth = signal.getsignal(signal.SIGINT), len(_waits)
    if not (callable(usual) and _is_main_thread()):
        yield
        return
    with nullcontext() if depth else _listening(usual):
        try:
            _waits.append(wait)
            yield
        finally:
            del _waits[depth:]
            if not any(_waits):
                stop_if_interrupted()


@contextmanager
def _listening(usual: Callable[..., Any]) -> Iterator[None]:
    def handle(number: int, frame: Any) -> None:
        try:
            usual(number, frame)  # a program's own handler decides whether anything stops
        except BaseException as stop:
            _stops.append(stop)
        if _waits and not (any(_waits) or global_compiler_lock.is_locked()):
            stop_if_interrupted()

    try:
        signal.signal(signal.SIGINT, handle)
        with event.install_listener("numba:run_pass", _BetweenPasses()):
            yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if _stops:
            first, _stops[:] = _stops[0], []
            raise first from None
