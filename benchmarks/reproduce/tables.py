"""Write the results between the markers of two pages in docs/methods/."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.reproduce.__main__ import RESULTS
from benchmarks.reproduce.real_tables import TABLES

PUBLISHED = Path(__file__).with_name("published.csv")
_KEYS = ["case", "method", "term"]
_NAMES = {
    "bias": "Bias",
    "sd": "SD",
    "mean_se": "SE",
    "rmse": "RMSE",
    "coverage": "Coverage",
    "se_error": "SE error, %",
    "variance_rmse": "Variance RMSE",
}
# The figures that each paper tabulates.
_FIGURES = {
    "bousselmi": ["bias", "mean_se", "coverage"],
    "uniform": ["bias", "mean_se", "coverage"],
    "diallo": ["sd", "mean_se", "coverage"],
    "qi": ["bias", "sd", "mean_se", "coverage"],
    "hu": ["rmse", "sd", "mean_se"],
}


def markdown(table: pd.DataFrame) -> str:
    """Write a frame of text as a pipe table."""
    rows = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows)


def read(*groups: str) -> pd.DataFrame:
    """Return the results of some groups of studies."""
    return pd.concat([pd.read_csv(RESULTS / f"{group}.csv") for group in groups], ignore_index=True)


def _span(values: pd.Series, pattern: str) -> str:
    return "–".join(dict.fromkeys(pattern.format(x) for x in (values.min(), values.max())))


def coverage(*groups: str) -> str:
    """Give each design and method's range over the terms."""
    rows = [
        {
            "Design": case.split("/")[1],
            "Method": method,
            "Coverage, %": _span(100 * own["coverage"], "{:.1f}"),
            "Largest bias / SD": f"{(own['bias'].abs() / own['sd']).max():.2f}",
            "SE / SD": _span(own["mean_se"] / own["sd"], "{:.2f}"),
            "Failed": own["failed"].max(),
            "Warned": own["warned"].max(),
        }
        for (case, method), own in read(*groups)
        .query("not (case.str.startswith('posterior') and method == 'aipw')")
        .groupby(["case", "method"], sort=False)
    ]
    return markdown(pd.DataFrame(rows))


def small_samples() -> str:
    """Give each hard design's range of coverage and of width over the terms, by size."""
    table = read("small_samples")
    table["size"] = pd.cut(table["n"], [0, 25, 100, 500], labels=["15 rows", "50 rows", "500 rows"])
    rows = []
    for (design, method), fits in table.groupby(["design", "method"], sort=False):
        row = {
            "Design": design,
            "Method": method,
            **dict.fromkeys(table["size"].cat.categories, ""),
        }
        for size, own in fits.groupby("size", observed=True):
            covered = _span(100 * own["coverage"], "{:.1f}")
            covered = f"**{covered}**" if own["coverage"].min() < 0.925 else covered
            row[size] = f"{covered} ({_span(own['relative_width'], '{:.1f}')})"
        rows.append(row)
    return markdown(pd.DataFrame(rows))


def joint_tests() -> str:
    """Give how often a term with no effect is rejected."""
    fits = (
        read("small_samples").dropna(subset="rejected").drop_duplicates(["design", "method", "n"])
    )
    shown = fits[["design", "method", "n"]].set_axis(["Design", "Method", "Rows"], axis=1)
    return markdown(shown.assign(**{"Rejected at 5%": fits["rejected"].map("{:.1%}".format)}))


def warning_rates() -> str:
    """Give the share of fits with each warning, over the designs whose family is right."""
    fits = read("small_samples").drop_duplicates(["design", "method", "n"]).fillna({"warnings": ""})
    fits = fits[
        ~fits["design"].isin(["Poisson fit to overdispersed counts", "few clusters, counts"])
    ]
    columns = {}
    for size, own in fits.groupby(pd.cut(fits["n"], [0, 25, 100, 500], labels=False)):
        found = own["warnings"].str.extractall(r"(\w+) (\d+)")
        counts = found[1].astype(int).groupby(found[0].map("`{}`".format).values).sum()
        shares = pd.concat([counts, pd.Series({"No result": own["failed"].sum()})])
        columns[("15 rows", "50 rows", "500 rows")[size]] = shares / own["replicates"].sum()
    table = pd.DataFrame(columns).fillna(0).sort_index(ascending=False).map("{:.2%}".format)
    return markdown(table.rename_axis("Fits with").reset_index())


def real_tables() -> str:
    """Give each method's range of coverage, and of RMSE over that of mice, by table."""
    table = read("real_tables")
    mice = table.query("method == 'mice'").set_index(["table", "term"])["rmse"]
    table["ratio"] = (
        table["rmse"] / mice.loc[zip(table["table"], table["term"], strict=True)].to_numpy()
    )
    rows = []
    for name in TABLES:
        row = {"Table": name}
        for method in ("cc", "mice", "mi", "aipw", "bayes", "bayes, robust"):
            own = table[(table["table"] == name) & (table["method"] == method)]
            row[method] = _span(100 * own["coverage"], "{:.0f}")
            if method in ("mi", "aipw"):
                row[method] += f" ({_span(own['ratio'], '{:.2f}')})"
            if failed := (own["samples"] - own["solved"]).max():
                row[method] += f"; {failed} failed"
        rows.append(row)
    return markdown(pd.DataFrame(rows))


def efficiency() -> str:
    """Give the posterior's RMSE over AIPW's, on the same data sets."""
    wide = read("posterior").pivot_table("rmse", ["case", "term"], "method", sort=False)
    rows = [
        {
            "Design": case.split("/")[1],
            "Intercept: `bayes`": f"{own['bayes'].iloc[0]:.3f}",
            "Intercept: `aipw`": f"{own['aipw'].iloc[0]:.3f}",
            "Ratio, over all terms": _span(own["bayes"] / own["aipw"], "{:.2f}"),
        }
        for case, own in wide.groupby("case", sort=False)
    ]
    return markdown(pd.DataFrame(rows))


def calibration() -> str:
    """Give the tests of uniform ranks."""
    rows = [
        {
            "Model": name,
            "p for each parameter": ", ".join(
                f"`{r.parameter}` {r.p:.2f}" for r in own.itertuples()
            ),
            "Fits with a divergence": own["diverged"].iloc[0],
        }
        for name, own in read("calibration").groupby("model", sort=False)
    ]
    return markdown(pd.DataFrame(rows))


def paired(group: str) -> pd.DataFrame:
    """Return our results with the published ones, and each difference in Monte Carlo errors."""
    ours = read(group).replace({"case": {"^uniform": "bousselmi"}}, regex=True)
    both = ours.merge(pd.read_csv(PUBLISHED), on=_KEYS, suffixes=("", "_paper"))
    for figure in _FIGURES[group]:
        # Theirs is from 1,000 replicates as well, and is rounded.
        error = both[f"{figure}_mcse"]
        if figure == "coverage":
            share = (both[figure] + both["coverage_paper"]) / 2
            error = np.sqrt(share * (1 - share) / 1000)
        rounding = 5e-4 if group == "hu" else 5e-5
        both[f"{figure}_z"] = (both[figure] - both[f"{figure}_paper"]) / np.hypot(
            np.sqrt(2) * error, rounding
        )
    return both


def beside(group: str, figures: list[str] | None = None) -> str:
    """Set each figure beside the published one, with a term to a column."""
    both, rows = paired(group), []
    for (case, method), own in both.groupby(["case", "method"], sort=False):
        for figure in figures or _FIGURES[group]:
            if own[f"{figure}_paper"].notna().any() or group == "diallo":
                digits = {"se_error": 1, "coverage": 3}.get(figure, 3 if group == "hu" else 4)
                marks = np.where(own.get(f"{figure}_z", 0 * own[figure]).abs() > 3, "†", "")
                pairs = zip(own["term"], own[figure], own[f"{figure}_paper"], marks, strict=True)
                cells = {
                    term: f"{a:.{digits}f} ({b:.{digits}f}){mark}".replace("nan", "–")
                    for term, a, b, mark in pairs
                }
                rows.append(
                    {
                        "Case": case.split("/", 1)[1],
                        "Method": method,
                        "Figure": _NAMES[figure],
                        **cells,
                    }
                )
    table = pd.DataFrame(rows)
    if group == "hu":  # it has one term, so the columns are its nine settings
        parts = table["Case"].str.split("/")
        table = table.assign(Case=parts.str[:2].str.join("/"), setting=parts.str[2:].str.join(", "))
        table = table.pivot_table(
            "Intercept", ["Figure", "Case", "Method"], "setting", "first", sort=False
        ).reset_index()
    return markdown(table)


def main() -> None:
    """Replace what stands between ``<!-- name -->`` and ``<!-- end -->``."""
    makers = {
        "coverage": lambda: coverage("coverage"),
        "weighting": lambda: coverage("weighting"),
        "posteriors": lambda: coverage("posterior", "cut"),
        "small_samples": small_samples,
        "joint_tests": joint_tests,
        "warning_rates": warning_rates,
        "real_tables": real_tables,
        "efficiency": efficiency,
        "calibration": calibration,
        "variances": lambda: beside("bousselmi", ["se_error", "variance_rmse"]),
        **{group: lambda group=group: beside(group) for group in _FIGURES},
    }
    for page in (Path("docs/methods/evidence.md"), Path("docs/methods/published-tables.md")):
        text = re.sub(
            r"<!-- (\w+) -->\n.*?<!-- end -->",
            lambda found: f"<!-- {found[1]} -->\n{makers[found[1]]()}\n<!-- end -->",
            page.read_text(encoding="utf-8"),
            flags=re.DOTALL,
        )
        page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
