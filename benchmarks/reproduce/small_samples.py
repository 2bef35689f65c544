"""Coverage and width of the default intervals on the hard designs, and how often fits warn.

The arguments, if any, name the designs to run again.
"""

import sys
import zlib
from collections import Counter
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import bayescens as bc
from bayescens.methods import fit_design
from benchmarks.reproduce.__main__ import RESULTS
from benchmarks.reproduce.hard_designs import DESIGNS

_REPLICATES = 1000
# Imputing covariates takes a chain, and so far longer.
_FOR_MI = {"x lost": 400, "x lost, counts": 200, "x and y lost": 200, "8 levels, some lost": 400}
_IMPUTATIONS = 20


def run(name: str, n: int, method: str) -> pd.DataFrame:
    """Return one row for each term. A fit that is refused or fails is counted and left out."""
    design, kinds, fits, warned = DESIGNS[name], Counter[str](), [], []
    truth = pd.Series(design.truth)
    options = {"progressbar": False} | ({"m": _IMPUTATIONS} if method == "mi" else {})
    rejected, replicates = [], _FOR_MI.get(name, _REPLICATES) if method == "mi" else _REPLICATES
    for number in range(replicates):
        data = design.draw(n, np.random.default_rng([zlib.crc32(name.encode()), n, number]))
        try:
            model = bc.Model(data=data, **design.model)
            fit = fit_design(model._design, method, options | {"seed": number})
        except (bc.DataError, bc.FitError):
            continue
        fits.append(fit.table.set_index("term").loc[truth.index].to_numpy())
        if design.tested:
            rejected.append(fit.wald_test(design.tested).pvalue < 0.05)
        warned.append(bool(fit.warnings))
        kinds.update({type(doubt).__name__ for doubt in fit.warnings})
    estimate, _, lower, upper = np.transpose(fits, (2, 0, 1))
    covers, quiet = (lower <= truth.values) & (truth.values <= upper), ~np.array(warned)
    # The narrowest interval of fixed width that would have covered 95% of the time.
    ideal = 2 * np.quantile(np.abs(estimate - truth.values), 0.95, axis=0)
    return pd.DataFrame(
        {
            "design": name,
            "n": n,
            "method": method,
            "term": truth.index,
            "coverage": covers.sum(axis=0) / np.isfinite(lower).sum(axis=0),
            "quiet_coverage": covers[quiet].sum(axis=0) / (quiet.sum() or np.nan),
            "width": np.nanmedian(upper - lower, axis=0),
            "relative_width": np.nanmedian(upper - lower, axis=0) / ideal,
            "rejected": np.mean(rejected) if rejected else np.nan,
            "replicates": replicates,
            "failed": replicates - len(fits),
            "warned": sum(warned),
            "warnings": "; ".join(f"{kind} {count}" for kind, count in kinds.most_common()),
        }
    )


def main(names: list[str]) -> None:
    """Run the designs, and put their results in place of the earlier ones."""
    path = RESULTS / "small_samples.csv"
    for name in names or DESIGNS:
        print(name, file=sys.stderr)
        cases = product(DESIGNS[name].methods, DESIGNS[name].sizes)
        found = pd.concat(Parallel(-1)(delayed(run)(name, n, method) for method, n in cases))
        tables = dict(iter(pd.read_csv(path).groupby("design"))) if path.exists() else {}
        tables[name] = found
        joined = pd.concat([tables[design] for design in DESIGNS if design in tables])
        joined.to_csv(path, index=False, float_format="%.4g")


if __name__ == "__main__":
    main(sys.argv[1:])
