"""The hardware and the software that a run used."""

import os
import platform
import re
from contextlib import suppress
from importlib import metadata
from pathlib import Path

import bayescens as bc
from benchmarks.speed import rscript

_PACKAGES = ("numpy", "scipy", "pandas", "numba", "pymc", "pytensor", "nutpie", "arviz")


def describe() -> list[str]:
    """Return a line on each."""
    return [f"Hardware: {_hardware()}.", f"Software: {_software()}."]


def _hardware() -> str:
    processor = platform.processor() or platform.machine()
    with suppress(OSError):
        if found := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            processor = found[1]
    gigabytes = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    return (
        f"{processor}, {os.cpu_count()} cores, {gigabytes:.0f} GB, {platform.system()} "
        f"{platform.machine()}; linear algebra on one thread"
    )


def _software() -> str:
    found = [f"bayescens {bc.__version__}", f"Python {platform.python_version()}"]
    for name in (*_PACKAGES, "delicatessen"):
        with suppress(metadata.PackageNotFoundError):
            found.append(f"{name} {metadata.version(name)}")
    return ", ".join([*found, *map(" ".join, rscript.versions().items())])
