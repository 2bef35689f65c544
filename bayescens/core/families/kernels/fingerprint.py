"""A digest of everything that goes into a function's machine code.

It is taken from the objects in memory and not from files, which an upgrade may replace under a
running program. So comments, and Python code that the function never reaches, do not count.
"""

import hashlib
import sys
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.extending import _Intrinsic

_LIBRARIES = {*sys.stdlib_module_names, "llvmlite", "numba", "numpy"}
_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")
_PLAIN = (bool, int, float, complex, str, bytes, slice, type(None), type(...), np.generic)


def of_toolchain(codegen: Any) -> str:
    """Return the digest of the compiler, its settings and the processor."""
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    settings = [getattr(numba.config, name, None) for name in _SETTINGS]
    return digest(*versions, *settings, codegen.magic_tuple())


def of_code(function: Callable[..., Any], options: dict[str, Any]) -> str:
    """Return the digest of a function, with all the helpers and constants that it reaches."""
    return digest(*_describe((function, options), (), {}))


def digest(*parts: Any) -> str:
    """Return a short hash of some values' text."""
    return hashlib.sha256(repr([str(part) for part in parts]).encode()).hexdigest()[:16]


def _names(code: CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _is_library(value: Any) -> bool:
    is_module = isinstance(value, ModuleType)
    module = value.__name__ if is_module else getattr(value, "__module__", None) or ""
    return module.partition(".")[0] in _LIBRARIES


def _describe(value: Any, names: tuple[str, ...], seen: dict[int, int]) -> Iterator[Any]:
    """Yield what matters of ``value``, to code that mentions ``names``."""
    yield type(value).__name__
    parts: list[Any] = []
    if isinstance(value, FunctionType) and id(value) in seen:
        yield seen[id(value)]
    elif isinstance(value, numba.types.NamedTuple):
        parts = [value.instance_class, *value]
    elif isinstance(value, (*_PLAIN, numba.types.Type)):
        yield repr(value)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, tuple | list):
        parts = [getattr(value, "_fields", None), *value]
    elif isinstance(value, set | frozenset):
        parts = sorted(value, key=repr)
    elif isinstance(value, dict):
        parts = sorted(value.items())
    elif isinstance(value, CodeType):
        yield value.co_qualname, value.co_argcount, value.co_flags, value.co_varnames
        parts = [value.co_code, value.co_exceptiontable, value.co_names, value.co_consts]
    elif isinstance(value, Dispatcher):
        parts = [value.py_func, value.targetoptions, dict(value.locals)]
    elif isinstance(value, _Intrinsic):
        parts = [value._defn]
    elif isinstance(value, np.ufunc) or (hasattr(value, "__name__") and _is_library(value)):
        yield getattr(value, "__module__", None), value.__name__
    elif isinstance(value, FunctionType):
        seen[id(value)], names = len(seen), tuple(_names(value.__code__))
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        used = {name: value.__globals__[name] for name in names if name in value.__globals__}
        parts = [value.__module__, value.__code__, value.__defaults__, cells, used]
    elif isinstance(value, ModuleType):
        parts = [{name: vars(value)[name] for name in names if name in vars(value)}]
    elif isinstance(value, type) and issubclass(value, tuple):
        parts = [value.__qualname__, vars(value)["_fields"], vars(value)["_field_defaults"]]
    else:
        raise TypeError(f"Compiled code reads {value!r}, whose changes its cache cannot notice.")
    yield len(parts)
    for part in parts:
        yield from _describe(part, names, seen)
