"""Saved fits of many kinds, with all that each one gave when it was made.

On a release, run this script to add its files. They are never remade.
"""

import gzip
import json
import warnings

import numpy as np
from helpers import DATA
from spread import SPREAD

import bayescens as bc

QUICK = {"draws": 12, "tune": 60, "chains": 1, "target_accept": 0.85}
FITS = {
    "bayes": [
        *("zib, x lost", "negbin, flags lost", "gamma, outcome lost", "bands", "fractional"),
        *("skewed, tilted", "a code", "a prior on the tilt", "in sequence", "auxiliaries"),
        *("every gap, tilted", "outcome and x", "outcome, additive", "outcome, probit"),
        *("outcome, strata", "groups, gaps", "suspected, tilted", "totals, a prior"),
        "any shape",
    ],
    "cut": ["flags, tilted"],
    "mi": [
        *("poisson, flags lost", "negbin, outcome lost", "several", "auxiliaries"),
        *("outcome, censored", "every gap, tilted", "weights, x lost", "totals", "any shape"),
    ],
    "aipw": [
        "auxiliaries",
        "yes or no, tilted",
        "weights, flags",
        "suspected",
        "any shape",
        "every gap",
    ],
    "ipw": ["curved"],
}


def _sums(frame):
    return frame.select_dtypes("number").sum().sort_index().tolist()


def behaviour(fit):
    """Return what a loaded fit says and computes."""
    numbers = {
        "table": fit.table[["estimate", "se", "lower", "upper"]].to_numpy().ravel(),
        "predictions": fit.predict().dropna()[:10],
    }
    if fit.method in ("bayes", "cut", "mi"):
        numbers["imputations"] = _sums(fit.imputations(2)[1])
    if hasattr(fit, "log_likelihood"):
        numbers["log_likelihood"] = fit.log_likelihood().sum("row_number").to_numpy().ravel()
        simulated = fit.posterior_predictive(3)["posterior_predictive"]
        numbers["simulated"] = [simulated[name].sum().item() for name in simulated.data_vars]
    numbers = {name: np.asarray(values, dtype=float).tolist() for name, values in numbers.items()}
    return {"summary": str(fit.summary()), **numbers}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    path = DATA / "saved" / f"spread-{bc.__version__}.nc"
    if path.exists():
        raise SystemExit(f"{path} exists, and must stay as it is.")
    own = {"bayes": QUICK, "cut": QUICK | {"m": 4}, "mi": {"m": 3}}
    bc.Comparison(
        {
            f"{method}: {name}": SPREAD[name][0]().fit(
                method, seed=1, **SPREAD[name][1], **own.get(method, {})
            )
            for method, names in FITS.items()
            for name in names
        }
    ).save(path)
    text = json.dumps({name: behaviour(fit) for name, fit in bc.load(path).fits.items()})
    path.with_suffix(".json.gz").write_bytes(gzip.compress(text.encode(), mtime=0))
