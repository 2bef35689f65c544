"""One self-contained HTML page for a fit, a comparison or a sensitivity analysis."""

import base64
import io
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from os import PathLike
from typing import Any

import pandas as pd

from bayescens import plots
from bayescens.analyses.comparison import Comparison
from bayescens.analyses.sensitivity_result import Sensitivity
from bayescens.core.results.checking.result import check_imputations
from bayescens.core.results.fit import Fit
from bayescens.core.support.display import Summary
from bayescens.core.support.files import writable, write_text

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222 }
body { max-width: 64em; margin: 2em auto; padding: 0 1em }
h2 { border-bottom: 1px solid #ccc; margin-top: 2em }
h4 { margin: 1em 0 0 }
section, .mathjax_ignore { overflow-x: auto }
table { border-collapse: collapse; margin: .8em 0; font-variant-numeric: tabular-nums }
th, td { padding: .2em .7em; text-align: right; white-space: nowrap; border-bottom: 1px solid #eee }
tbody th { text-align: left }
img { max-width: 100% }
details { margin: .6em 0; padding: .3em .8em; border: 1px solid #ddd; border-radius: 4px }
summary { cursor: pointer; font-weight: 600 }
.warning { background: #fff4e5; border-left: 4px solid #d55e00; padding: .4em .8em }
"""
# The page loads nothing and runs nothing, whatever a label may hold.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def report(
    result: Fit | Comparison | Sensitivity,
    path: str | PathLike[str],
    *,
    cautions: Sequence[str] = (),
) -> None:
    """Write one HTML page that needs no other file.

    It has what is missing, the estimates, the working models and priors, the diagnostics, the
    plots, each fit's `Fit.describe`, and the versions and seed needed to repeat the analysis. It
    lists no rows of the data, though its plots of weights and residuals show rows as points.

    Parameters
    ----------
    result : Fit, Comparison or Sensitivity
    path : str or path
    cautions : sequence of str, optional
        Further warnings, to show with the result's own.
    """
    writable(path)
    if isinstance(result, Fit):
        result = Comparison({result.method: result})
    if not isinstance(result, Comparison | Sensitivity):
        raise TypeError("report takes a fit, or the result of compare or of sensitivity.")
    fits = result.fits if isinstance(result, Comparison) else result._labelled()
    design, overview = next(iter(fits.values()))._design, result.summary()
    own = [str(doubt) for doubt in result.warnings]
    given = map(str, [cautions] if isinstance(cautions, str) else cautions)
    doubts = [*(text for text in given if not any(o.endswith(text) for o in own)), *own]
    warned = "".join(f'<p class="warning">{escape(doubt)}</p>' for doubt in doubts)
    notes = [note for note in overview.notes if note[0] != "Warning"]
    gaps = (
        _image(plots.data.pattern_plot(design), "Patterns of missing values")
        if design.gaps and not design.aggregated
        else ""
    )
    sections = {
        "Warnings": warned or "<p>None.</p>",
        "The data, and what is missing": _html(Summary("", design.describe())) + gaps,
        "Estimates": _html(
            Summary(overview.title, overview.facts[len(design.describe()) :], overview.table, notes)
        )
        + _image(result.plot(), "Estimates with 95% intervals"),
        "Models, priors and diagnostics": "".join(
            _details(label, fit, len(fits) == 1) for label, fit in fits.items()
        ),
        "For a methods section": "".join(
            _description(label, fit, len(fits) == 1) for label, fit in fits.items()
        ),
        "To repeat this analysis": _recipe(fits),
    }
    title = escape(design.specification.formula)
    body = "".join(
        f"<h2>{name}</h2><section>{content}</section>" for name, content in sections.items()
    )
    write_text(
        path,
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>{body}</body></html>\n",
    )


def _html(summary: Summary) -> str:
    return summary._repr_html_()


def _image(figure: Any, description: str) -> str:
    import matplotlib.pyplot as plt

    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130)
    plt.close(figure)
    encoded, width = base64.b64encode(buffer.getvalue()).decode(), round(90 * figure.get_figwidth())
    source = f"data:image/png;base64,{encoded}"
    return f'<p><img alt="{escape(description)}" width="{width}" src="{source}"></p>'


def _details(label: str, fit: Fit, is_open: bool) -> str:
    parts = [
        _html(fit.summary()),
        *(_html(model.summary()) for model in fit.working_models.values()),
    ]
    if isinstance(diagnostics := getattr(fit, "diagnostics", None), pd.DataFrame):
        parts.insert(1, _html(Summary("Convergence", [], diagnostics)))
    if len((check := check_imputations(fit)).table):
        parts += [_html(check.summary()), _image(check.plot(), "Known values and predictions")]
    parts += [_image(figure, description) for description, figure in _checks(fit)]
    return (
        f"<details{' open' * is_open}><summary>{escape(label)}</summary>{''.join(parts)}</details>"
    )


def _description(label: str, fit: Fit, is_alone: bool) -> str:
    text = "".join(f"<p>{escape(line)}</p>" for line in fit.describe().splitlines() if line)
    return text if is_alone else f"<details><summary>{escape(label)}</summary>{text}</details>"


def _checks(fit: Any) -> Iterator[tuple[str, Any]]:
    if hasattr(fit, "draws"):
        yield "The draws of each chain", plots.traces(fit)
    if getattr(fit, "weights", None) is not None and not fit._design.aggregated:
        yield "The weights", plots.weights(fit)
    for role, model in fit.working_models.items():
        if model.fitted is not None:
            yield f"Calibration of the {role} model", plots.calibration(model)
    if fit.method in ("bayes", "cut", "mi") and not fit._design.aggregated:
        yield "Quantile residuals", plots.residuals(fit)


def _recipe(fits: Mapping[str, Fit]) -> str:
    versions = {name: version for fit in fits.values() for name, version in fit.versions.items()}
    arguments = vars(next(iter(fits.values()))._design.specification)
    facts = [
        ("Versions", ", ".join(f"{name} {version}" for name, version in versions.items())),
        ("Model", _arguments({name: value for name, value in arguments.items() if value != []})),
    ]
    facts += [
        (label, _arguments({"method": fit.method, **fit.options})) for label, fit in fits.items()
    ]
    return _html(Summary("", facts))


def _arguments(options: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name}={value!r}"
        for name, value in options.items()
        if value is not None and name != "progressbar"
    )
