"""The release number, and the versions of the software behind a result."""

import platform
import sys

__version__ = "0.1.2"

_LIBRARIES = (
    "numpy",
    "scipy",
    "pandas",
    "formulaic",
    "numba",
    "nutpie",
    "arviz",
    "pymc",
    "sklearn",
)


def library_versions() -> dict[str, str]:
    """Return the versions of Python and of the libraries that are loaded."""
    loaded = {name: getattr(sys.modules.get(name), "__version__", None) for name in _LIBRARIES}
    own = {"bayescens": __version__, "python": platform.python_version()}
    return own | {name: str(version) for name, version in loaded.items() if version}
