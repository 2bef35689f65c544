"""Printing a result, and writing the files that were asked for."""

import io
import json
import math
import sys
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import bayescens as bc
from bayescens.core.support.files import replacing, writable

_PLOT_FORMATS = (".png", ".pdf", ".svg")


def check_destinations(arguments: Namespace, source: str | None) -> None:
    """Refuse, before any fitting, a file that cannot be written or that would replace another."""
    taken = [Path(source).expanduser().resolve()] if source else []
    for flag in ("report", "save", "plot"):
        if (name := getattr(arguments, flag, None)) is not None:
            if (path := writable(name).resolve()) in taken:
                raise ValueError(f"--{flag} {name} would overwrite the input or another output.")
            if flag == "plot" and path.suffix.lower() not in _PLOT_FORMATS:
                raise ValueError(f"--plot takes a file that ends in {', '.join(_PLOT_FORMATS)}.")
            taken.append(path)


def write_plot(result: Any, path: str) -> None:
    """Write a result's main plot."""
    shown = bc.Comparison({result.method: result}) if isinstance(result, bc.Fit) else result
    with replacing(path) as draft:
        shown.plot().savefig(draft, dpi=130)


def _plain(value: Any) -> Any:
    """Return what strict JSON can hold, in which a number that is not finite is null."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else repr(value)


def _as_json(result: Any, extra: Mapping[str, Any]) -> str:
    content = {"table": result.table.to_dict("records"), **extra}
    if isinstance(result, bc.Study):
        content |= {"seed": result.seed, "failures": result.failures.to_dict("records")}
    else:
        fits = {result.method: result} if isinstance(result, bc.Fit) else result.fits
        content["fits"] = {
            label: {
                name: getattr(fit, name)
                for name in ("method", "nobs", "options", "notes", "versions")
            }
            | {"working_models": {role: str(model) for role, model in fit.working_models.items()}}
            for label, fit in fits.items()
        }
        content["warnings"] = [
            {"kind": type(doubt).__name__, "message": str(doubt)} for doubt in result.warnings
        ]
    if (extremes := getattr(result, "extremes", None)) is not None:
        content["extremes"] = extremes.to_dict("records")
    return json.dumps(_plain(content), indent=2) + "\n"


def deliver(result: Any, arguments: Namespace, extra: Mapping[str, float] | None = None) -> None:
    """Write the files, and then print the result in the chosen format."""
    if getattr(arguments, "save", None):
        result.save(arguments.save)
    if getattr(arguments, "report", None):
        bc.report(result, arguments.report)
    if arguments.plot:
        write_plot(result, arguments.plot)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A label that the terminal cannot show must not cost the result.
        sys.stdout.reconfigure(errors="backslashreplace")
    lines = []
    for name, value in (extra or {}).items():
        shown = "none within the grid" if math.isnan(value) else f"{value:.4g}"
        lines.append(f"{name.replace('tipping_point', 'Tipping point')}: {shown}")
    if arguments.format == "text":
        print(result, *lines, sep="\n\n")
    elif arguments.format == "json":
        print(_as_json(result, extra or {}), end="")
    else:
        print(getattr(result, f"to_{arguments.format}")(), end="")
        # A table has no place for these, and they must not go unsaid.
        if not isinstance(result, bc.Study):
            lines += [
                f"{label}: {text}" for label, text in result.summary().notes if label == "Note"
            ]
        print(*lines, sep="\n", end="\n" * bool(lines), file=sys.stderr)
