"""The command line. Results go to standard output, and all else to standard error."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from bayescens.cli.arguments import parser
from bayescens.core.support.errors import BayescensWarning, FitError
from bayescens.core.support.interrupts import interruptible

_FAILED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130


def _say(kind: str, message: object) -> None:
    print(f"bayescens: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    _say("warning", message)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    try:
        given = parser().parse_args(arguments)
        with interruptible(), warnings.catch_warnings():
            warnings.simplefilter("always", BayescensWarning)
            warnings.showwarning = _show_warning
            given.run(given)
        sys.stdout.flush()
    except KeyboardInterrupt:
        _say("stopped", "interrupted")
        return _INTERRUPTED
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (FitError, MemoryError) as error:
        _say("error", str(error) or "Out of memory.")
        return _FAILED
    except (ValueError, TypeError, OSError, ImportError) as error:
        _say("error", error)
        return _BAD_INPUT
    return 0
