"""What each command does. The docstrings are the commands' help."""

import re
import runpy
from argparse import Namespace
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import bayescens as bc
from bayescens.cli.output import check_destinations, deliver
from bayescens.cli.values import read_option, read_value
from bayescens.core.design.specification import Specification
from bayescens.core.plan.methods import METHODS, canonical, check_known
from bayescens.core.support.errors import listing
from bayescens.core.tables.frames import as_frame

_AGGREGATED = (
    "suspected",
    "validated",
    "exposure",
    "subjects",
    "validated_exposure",
    "squared_exposure",
)


def _given(arguments: Namespace, names: Any) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def _missing_codes(texts: list[str]) -> Any:
    if not any("=" in text for text in texts):
        return texts
    if not all("=" in text for text in texts):
        raise ValueError("Give every --missing code with its column, or none.")
    codes: dict[str, list[str]] = {}
    for column, _, code in (text.rpartition("=") for text in texts):
        codes.setdefault(column, []).append(code)
    return codes


def read_input(arguments: Namespace, **more: Any) -> Any:
    """Read the file as the flags say."""
    reading = more | _given(arguments, ("sheet", "encoding", "separator", "decimal", "header_row"))
    return as_frame(arguments.file, missing=_missing_codes(arguments.missing or []), **reading)


def _model(arguments: Namespace) -> bc.Model:
    check_destinations(arguments, arguments.file)
    frame = read_input(arguments)
    given = _given(arguments, [field.name for field in fields(Specification)])
    for name in given.keys() & {"trials", "fpc"}:
        if given[name] not in frame.columns:
            given[name] = read_value(given[name])
    if arguments.validated is None:
        if arguments.family is None or (given.keys() & set(_AGGREGATED[3:])):
            raise ValueError(
                "Give --family; or for aggregated data --validated, --suspected and --exposure."
            )
        return bc.Model(data=frame, **given)
    formula, family = given.pop("formula"), given.pop("family", "poisson")
    if (others := [name for name in given if name not in _AGGREGATED]) or family != "poisson":
        raise ValueError(
            f"Aggregated data are Poisson, and take no {listing(others or ['other family'])}."
        )
    build: Any = bc.Model.from_strata if arguments.subjects else bc.Model.from_totals
    return build(formula, frame, **given)


def _options(arguments: Namespace, grid: bool = False) -> dict[str, Any]:
    options = _given(arguments, {name for method in METHODS.values() for name in method.options})
    for name in options.keys() & {"imputation", "selection", "censoring", "priors"}:
        options[name] = read_option(name, options[name])
    if "workers" in options:
        options["workers"] = read_value(options["workers"])
    if "tilt" in options:
        options["tilt"] = _tilt(options["tilt"], grid)
    if (
        grid
        and isinstance(priors := options.get("priors"), Mapping)
        and any("/" in name for name in priors)
    ):
        options["priors"] = {"default": None}
        for name, prior in priors.items():
            label, _, key = name.partition("/")
            options["priors"].setdefault(label, {})[key] = prior
    return options


def _tilt(texts: list[str], grid: bool) -> Any:
    def values(text: str) -> list[Any]:
        return [read_value(text)] if "(" in text else [read_value(part) for part in text.split(",")]

    named = {
        pair[1]: values(pair[2]) for text in texts if (pair := re.fullmatch(r"([^=(]+)=(.*)", text))
    }
    if named and len(named) < len(texts):
        raise ValueError("Give every --tilt with its column, as COLUMN=-1,0,1, or none.")
    if named:
        return {name: found if len(found) > 1 else found[0] for name, found in named.items()}
    found = [value for text in texts for value in values(text)]
    return found if len(found) > 1 or (grid and not isinstance(found[0], bc.Prior)) else found[0]


def fit(arguments: Namespace) -> None:
    """Fit one method."""
    deliver(_model(arguments).fit(arguments.method, **_options(arguments)), arguments)


def compare(arguments: Namespace) -> None:
    """Fit several methods, side by side."""
    deliver(bc.compare(_model(arguments), arguments.method, **_options(arguments)), arguments)


def sensitivity(arguments: Namespace) -> None:
    """Refit over a list of tilts, or over labelled working models or priors."""
    model, term = _model(arguments), arguments.tipping_point
    if term is not None and term not in model._design.names:
        raise ValueError(
            f"There is no term {term!r}. The model has {listing(model._design.names, 20)}."
        )
    if term is not None and arguments.tilt is None:
        raise ValueError("--tipping-point needs a list of tilts.")
    result = bc.sensitivity(model, arguments.method or "bayes", **_options(arguments, grid=True))
    extra, others = {}, [axis for axis in result.axes if axis != "tilt"]
    for _, curve in (
        result.table[["method", *others[len(result.methods) > 1 :]]].drop_duplicates().iterrows()
        if term
        else ()
    ):
        name = ", ".join(["tipping_point", *curve[others]])
        extra[name] = result.tipping_point(term, arguments.null, **curve)
    deliver(result, arguments, extra)


def study(arguments: Namespace) -> None:
    """Run a simulation study."""
    check_destinations(arguments, arguments.path)
    design, (file, _, function) = arguments.design, arguments.design.rpartition(":")
    if file and not callable(design := runpy.run_path(file).get(function)):
        raise ValueError(f"{file!r} defines no function {function!r}.")
    settings, options = (
        read_option(flag, getattr(arguments, flag)) or {} for flag in ("set", "option")
    )
    if not (isinstance(settings, dict) and isinstance(options, dict)):
        raise ValueError("--set and --option take NAME=VALUE.")
    recipes = {
        name: {k: v for k, v in options.items() if canonical(name) in check_known(k)}
        for name in arguments.method
    }
    if unused := [
        name for name in options if not any(name in recipe for recipe in recipes.values())
    ]:
        raise ValueError(f"None of these methods has a use for {listing(unused)}.")
    running = _given(arguments, ("seed", "path", "progressbar"))
    result = bc.study(
        design,
        recipes,
        arguments.replicates,
        settings=settings,
        workers=read_value(arguments.workers),
        **running,
    )
    deliver(result, arguments)
