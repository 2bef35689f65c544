"""Everything that differs between PyMC 5 with ArviZ 0 and PyMC 6 with ArviZ 1."""

import warnings
from collections.abc import Mapping
from dataclasses import fields
from functools import cache
from types import ModuleType
from typing import Any

import xarray as xr


@cache
def arviz() -> ModuleType:
    """Import ArviZ without the notice of its own redesign that version 0.23 prints."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        try:
            import arviz
        except FileNotFoundError:  # it raced another worker to record the day of that notice
            import arviz

    return arviz


def _is_old() -> bool:
    return arviz().__version__.startswith("0.")


def container(groups: Mapping[str, xr.Dataset]) -> Any:
    """Return the groups as this ArviZ wants them."""
    return arviz().InferenceData(**groups) if _is_old() else xr.DataTree.from_dict(dict(groups))


def group(trace: Any, name: str) -> xr.Dataset:
    """Return one group of a container."""
    return trace[name] if _is_old() else trace[name].to_dataset()


def reverse_mode_method() -> str:
    """Return the name of the method through which PyTensor asks an Op for its gradient."""
    from pytensor.graph.op import Op

    return "pullback" if hasattr(Op, "pullback") else "L_op"


def draw(distribution: Any, *parameters: Any, **options: Any) -> tuple[Any, Any]:
    """Return a PyTensor random draw as (the generator after it, the draw)."""
    import pytensor

    if pytensor.__version__.startswith("2."):
        return tuple(distribution(*parameters, **options).owner.outputs)
    return tuple(distribution(*parameters, return_next_rng=True, **options))


def loo_terms(result: Any) -> xr.DataArray:
    """Return each row's expected log predictive density from the result of ``arviz.loo``."""
    return result.loo_i if _is_old() else result.elpd_i


def nutpie_model(density: Any, copy: Any, table: Any, size: int, start: Any) -> Any:
    """Hand nutpie two C functions and their data, as its own PyMC route does after compiling."""
    from nutpie.compile_pymc import CompiledPyMCModel

    given = {
        "compiled_logp_func": density,
        "compiled_expand_func": copy,
        "user_data": table,
        "initial_point_func": start,
        "n_expanded": size,
        "_n_dim": size,
        "shape_info": (["position"], [slice(0, size)], [(size,)]),
    }
    # The other fields, which differ between versions, serve only models that nutpie compiled.
    return CompiledPyMCModel(**dict.fromkeys(f.name for f in fields(CompiledPyMCModel)) | given)
