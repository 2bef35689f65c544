"""Print a pin at the lower bound of each dependency in pyproject.toml, the users' extras too."""

import re
import tomllib
from pathlib import Path

_FOR_CONTRIBUTORS = ("test", "lint", "docs")


def lowest(project: dict) -> list[str]:
    """Return the pins. A dependency without a lower bound is an error."""
    requirements = list(project["dependencies"])
    for extra, own in project["optional-dependencies"].items():
        requirements += [] if extra in _FOR_CONTRIBUTORS else own
    pins = set()
    for requirement in requirements:
        versions, separator, marker = requirement.partition(";")
        found = re.match(r"([\w.\[\],-]+).*>=\s*([\w.]+)", versions)
        if not found:
            raise SystemExit(f"{requirement!r} in pyproject.toml needs a lower bound.")
        pins.add(f"{found[1]}=={found[2]}{separator}{marker}")
    return sorted(pins)


if __name__ == "__main__":
    text = (Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8")
    print(*lowest(tomllib.loads(text)["project"]), sep="\n")
