"""A short study of each of our designs, for the ledgers in ``data/ledgers``.

Running this script adds the ledgers of the installed version.
"""

from pathlib import Path

import bayescens as bc

LEDGERS = Path(__file__).parents[1] / "data" / "ledgers"
METHODS = {
    "censored_uniform": ["cc"],
    "censored_logistic": {"aipw": {"selection": bc.GLM("~ y", link="probit")}, "mi": {"m": 3}},
    "zib": ["cc"],
    "validation_sample": {"ipw": {"selection": bc.Strata("a")}},
    "biased_sample": {"rc": {"imputation": bc.Additive()}},
}


def run(design, replicates, path):
    return bc.study(design, METHODS[design], replicates, seed=1, workers=1, path=path)


if __name__ == "__main__":
    for design in METHODS:
        run(design, 2, LEDGERS / f"{design}-{bc.__version__}.db")
