"""Coverage and width of the default intervals on the hard designs, and how often fits warn.

The arguments, if any, are the number of replicates and then the designs to run.
"""

import sys
import zlib
from collections import Counter
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import bayescens as bc
from bayescens.model import fit_design
from benchmarks.reproduce.__main__ import RESULTS
from benchmarks.reproduce.hard_designs import DESIGNS

_REPLICATES = 1000
_IMPUTATIONS = 20


def run(name: str, n: int, method: str, replicates: int) -> pd.DataFrame:
    """Return one row for each term. A fit that is refused or fails is counted and left out."""
    design, kinds, fits, warned = DESIGNS[name], Counter[str](), [], []
    truth = pd.Series(design.truth)
    options = {"progressbar": False} | ({"m": _IMPUTATIONS} if method == "mi" else {})
    for number in range(replicates):
        data = design.draw(n, np.random.default_rng([zlib.crc32(name.encode()), n, number]))
        try:
            model = bc.Model(data=data, **design.model)
            fit = fit_design(model._design, method, options | {"seed": number})
        except (bc.DataError, bc.FitError):
            continue
        fits.append(fit.table.set_index("term").loc[truth.index].to_numpy())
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
            "missed_quietly": (~covers[quiet]).sum(axis=0) / len(fits),
            "width": np.nanmedian(upper - lower, axis=0),
            "relative_width": np.nanmedian(upper - lower, axis=0) / ideal,
            "replicates": replicates,
            "failed": replicates - len(fits),
            "warned": sum(warned),
            "warnings": "; ".join(f"{kind} {count}" for kind, count in kinds.most_common()),
        }
    )


def main(arguments: list[str]) -> None:
    """Run the designs, and write their results if that is all of them."""
    replicates = int(arguments[0]) if arguments else _REPLICATES
    tables = Parallel(-1)(
        delayed(run)(name, n, method, replicates)
        for name in arguments[1:] or DESIGNS
        for method, n in product(DESIGNS[name].methods, DESIGNS[name].sizes)
    )
    if arguments:
        print(pd.concat(tables).to_string(index=False, float_format="%.3f"))
    else:
        pd.concat(tables).to_csv(RESULTS / "small_samples.csv", index=False, float_format="%.4g")


if __name__ == "__main__":
    main(sys.argv[1:])
