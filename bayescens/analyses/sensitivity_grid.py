"""Refitting one model over a grid of tilts, or over labelled working models or priors."""

import warnings
from collections.abc import Mapping, Sequence
from itertools import product
from numbers import Real
from typing import Any

import numpy as np

from bayescens.analyses.sensitivity_result import Sensitivity
from bayescens.core.design.building import make_design
from bayescens.core.design.completion import completed_frame
from bayescens.core.design.design import Design
from bayescens.core.design.sample import FLAGS
from bayescens.core.plan.methods import METHODS, canonical
from bayescens.core.plan.working import GLM
from bayescens.core.results.fit import Fit
from bayescens.core.support.checks import settle_seed
from bayescens.core.support.errors import FitError, OverdispersionWarning, listing
from bayescens.core.support.runner import run
from bayescens.methods import fit_design, share_out
from bayescens.model import Model

_EXTREMES = {"no lost flag censored": 0.0, "all lost flags censored": 1.0}


def sensitivity(
    model: Model, method: str | Sequence[str] = "bayes", *, workers: Any = 1, **options: Any
) -> Sensitivity:
    """Find how far a conclusion rests on missing at random, on a working model, or on the priors.

    Give a list of tilts, one dict of labelled scenarios, or both. Every fit has the same seed.

    Parameters
    ----------
    model : Model
    method : str or sequence of str
    workers : int, dask.distributed.Client or str
        Processes (-1 for all cores), a Dask client, or a scheduler's address.
    **options
        As for `Model.fit`, but these may vary:

        tilt : sequence of float
            Or ``{column: sequence}``, where several columns have gaps.
        imputation, selection, censoring, priors : dict
            From a label to the option's value, in which None is the default.

    Returns
    -------
    Sensitivity

    Examples
    --------
    >>> import bayescens as bc
    >>> data = bc.simulate.censored_logistic(500, seed=1)
    >>> model = bc.Model(data=data, **data.attrs["model"])
    >>> list(bc.sensitivity(model, "aipw", tilt=[-1, 0, 1]).fits)
    [-1.0, 0.0, 1.0]
    """
    design, names = (
        model._design,
        [method] if isinstance(method, str) else list(dict.fromkeys(method)),
    )
    options = {**options, "seed": settle_seed(options.get("seed"))}
    shown = options.pop("progressbar", None) is not False
    tilted, tilts = _tilt_grid(design, options.get("tilt"))
    axes: dict[str, dict[Any, dict[str, Any]]] = {"method": {name: {} for name in names}}
    axes |= _scenarios(design, options) | ({"tilt": tilts} if tilts else {})
    if len(axes) == 1:
        raise ValueError(
            "Nothing varies. Give tilt=[...], or a dict of labelled imputation, selection or "
            "censoring models, or priors."
        )
    tasks: dict[Any, tuple[Design, str, dict[str, Any]]] = {}
    for labels in product(*axes.values()):
        changes = [axis[label] for axis, label in zip(axes.values(), labels, strict=True)]
        given = options | {name: value for change in changes for name, value in change.items()}
        own = share_out(design, names, given)[labels[0]]
        if unused := [name for change in changes for name in change if name not in own]:
            raise TypeError(
                f"{labels[0]!r} has no use for {unused[0]}= here, so it would not vary."
            )
        if (
            labels[0] == "bayes"
            and tilted == design.response.column
            and not design.specification.suspected
        ):
            # A tilt needs an imputation model, and the curve must not change its model at 0.
            own["imputation"] = own.get("imputation") or GLM()
        tasks[labels] = design, labels[0], own
    if tilted is not None and tilted == design.response.flag and "scenario" not in axes:
        tasks |= _extremes(design, *next(iter(tasks.values()))[1:])

    fits: dict[Any, Any] = {}
    failures: dict[Any, Any] = {}
    done = dict(run(_attempt, list(tasks.values()), workers, "Sensitivity", shown))
    for number, key in enumerate(tasks):
        short = key if isinstance(key, str) else key[1:] if len(names) == 1 else key
        short = short[0] if isinstance(short, tuple) and len(short) == 1 else short
        (failures if isinstance(done[number], str) else fits)[short] = done[number]
    extremes = {label: fits.pop(label) for label in _EXTREMES if label in fits and label in tasks}
    for fit in extremes.values():  # flags that are wrong on purpose look like overdispersion
        fit.warnings[:] = [w for w in fit.warnings if not isinstance(w, OverdispersionWarning)]
    if not fits:
        raise FitError(f"No scenario could be fitted. {next(iter(failures.values()))}")
    result = Sensitivity(list(axes)[len(names) == 1 :], names, tilted, fits, extremes, failures)
    for doubt in model._design.table.unsaid(result.warnings):
        warnings.warn(doubt, stacklevel=2)
    return result


def _attempt(task: tuple[Design, str, dict[str, Any]]) -> Fit | str:
    design, method, options = task
    try:
        return fit_design(design, method, {**options, "progressbar": False})
    except FitError as error:
        return str(error)


def _is_grid(value: Any) -> bool:
    return np.iterable(value) and not isinstance(value, str | Mapping)


def _tilt_grid(design: Design, option: Any) -> tuple[str | None, dict[float, dict[str, Any]]]:
    """Return the column whose tilt varies, and the option for each value."""
    columns = (
        [name for name, value in option.items() if _is_grid(value)]
        if isinstance(option, Mapping)
        else []
    )
    if not (columns or _is_grid(option)):
        return None, {}
    if len(columns) > 1:
        raise ValueError(
            f"Only one column's tilt can vary at a time, not those of {listing(columns)}."
        )
    if not design.gaps:
        raise ValueError("Nothing is missing, so a tilt would change nothing.")
    values = list(option[columns[0]] if columns else option)
    if not values or not all(isinstance(value, Real) for value in values):
        raise ValueError("A grid of tilts must be a list of numbers.")
    grid = sorted({float(value) + 0.0 for value in values})
    if columns:
        return columns[0], {value: {"tilt": {**option, columns[0]: value}} for value in grid}
    return next(iter(design.missing_by_column())), {value: {"tilt": value} for value in grid}


def _scenarios(design: Design, options: Mapping[str, Any]) -> dict[str, dict[Any, dict[str, Any]]]:
    def is_labelled(name: str, option: Any) -> bool:
        if not (isinstance(option, Mapping) and option):
            return False
        if name == "priors":
            return all(isinstance(value, Mapping | None) for value in option.values())
        return name != "imputation" or not set(option) <= set(design.incomplete_covariates)

    varied = [
        n
        for n in ("imputation", "selection", "censoring", "priors")
        if is_labelled(n, options.get(n))
    ]
    if len(varied) > 1:
        raise ValueError(f"Only one dict of scenarios can vary at a time, not {listing(varied)}.")
    if not varied:
        return {}
    return {"scenario": {str(k): {varied[0]: value} for k, value in options[varied[0]].items()}}


def _extremes(
    design: Design, method: str, options: Mapping[str, Any]
) -> dict[Any, tuple[Design, str, dict[str, Any]]]:
    """Return the tasks that set every lost flag one way, and then the other."""
    flag, tasks = str(design.response.flag), {}
    kept = {name: value for name, value in options.items() if name not in ("tilt", "selection")}
    if isinstance(tilt := options["tilt"], Mapping) and len(tilt) > 1:
        kept |= {
            "tilt": {k: v for k, v in tilt.items() if k != flag},
            "selection": options.get("selection"),
        }
    if design.gaps == (FLAGS,):
        method = "bayes" if METHODS[canonical(method)].bayesian else "cc"
        kept = {
            k: v
            for k, v in kept.items()
            if k in ("seed", "small_sample") and k in METHODS[method].options
        } | _own_priors(design, kept)
    for label, censored in _EXTREMES.items():
        flags = np.where(
            design.lost_flags, design.response.recode(np.array(censored)), design.table[flag]
        )
        tasks[label] = (
            make_design(design.specification, completed_frame(design, {flag: flags})),
            method,
            kept,
        )
    return tasks


def _own_priors(design: Design, options: Mapping[str, Any]) -> dict[str, Any]:
    """Keep the priors of the analysis model, which is all that is left once the flags are set."""
    priors = {
        k: prior
        for k, prior in (options.get("priors") or {}).items()
        if k in (*design.names, "slopes")
    }
    return {"priors": priors} if priors else {}
