"""Timing a call in this process, or in a fresh one."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
CORES = 2

Result = TypeVar("Result")


def timed(call: Callable[[], Result]) -> tuple[float, Result]:
    """Return the seconds that one call takes, and its result."""
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def isolated(
    function: str, environment: Mapping[str, str] | None = None, **arguments: Any
) -> dict[str, Any]:
    """Call ``"module:function"`` in a new interpreter, with arguments and a result that fit JSON.

    The result gains ``"gigabytes"``, the peak resident memory. A ``"finished"`` in it, from
    `time.time`, gives ``"from_launch"``, which includes the interpreter's start and the imports.
    """
    command = [sys.executable, "-m", "benchmarks.speed.child", function, json.dumps(arguments)]
    launched = time.time()
    result = json.loads(output_of(command, environment).splitlines()[-1])
    if "finished" in result:
        result["from_launch"] = result["finished"] - launched
    return result


def output_of(command: list[str], environment: Mapping[str, str] | None = None) -> str:
    """Run a command and return what it prints. Its messages are shown only if it fails."""
    done = subprocess.run(
        command, cwd=ROOT, env={**os.environ, **(environment or {})}, capture_output=True, text=True
    )
    if done.returncode:
        print(done.stderr, file=sys.stderr)
        last = done.stderr.strip().rpartition("\n")[2]
        raise RuntimeError(f"{Path(command[0]).name} ended with status {done.returncode}: {last}")
    return done.stdout
