"""One small result of every kind that can be saved.

For a new format version, run this script on each stack to add its files.
"""

import json
import warnings

import numpy as np
import pandas as pd
from helpers import DATA, influenza, model_of, reference
from sklearn.tree import DecisionTreeClassifier

import bayescens as bc
from bayescens.core.results.storage import FORMAT_VERSION

QUICK = {"draws": 20, "tune": 60, "chains": 2, "seed": 1}


def flags():
    data = bc.simulate.censored_logistic(120, seed=1)
    data["x3"] = pd.Categorical(data.x3.map({0: "né", 1: "b"}), ["né", "b"])
    return model_of(
        data.set_axis(pd.date_range("2020-01-01", periods=120)),
        formula="y ~ scale(x2) + x3 + x4 + x5",
    )


def mixed():
    data = reference("families")[:120].astype({"g": "Int64"})
    data.loc[::9, "x"], data.loc[::13, "g"] = np.nan, pd.NA
    return bc.Model("over ~ x + g + (1 | clinic)", data, family="negbin")


def biased():
    return model_of(bc.simulate.biased_sample(80, seed=1))


EXAMPLES = {
    "aipw": lambda: flags().fit(
        "aipw", imputation=bc.Additive("~ y + x5"), selection=bc.Strata("x3"), tilt=0.3, seed=1
    ),
    "classifier": lambda: flags().fit(
        "aipw", imputation=bc.Classifier(DecisionTreeClassifier(max_depth=2)), seed=1
    ),
    "mi": lambda: model_of(bc.simulate.zib(150, seed=1)).fit("mi", m=3, seed=1),
    "totals": lambda: influenza().fit("aipw", seed=1),
    "joint": lambda: mixed().fit(
        tilt={"x": bc.Prior("Normal", sigma=0.3)},
        priors={"x": bc.Prior("Normal", sigma=1)},
        **QUICK,
    ),
    "hazard": lambda: flags().fit(**QUICK),
    "suspected": lambda: influenza().fit(tilt=0.5, **QUICK),
    "projected": lambda: biased().fit(**QUICK),
    "strata": lambda: biased().fit(imputation=bc.Strata("x", bins=3), **QUICK),
    "cut": lambda: flags().fit("cut", imputation="~ y", m=4, **QUICK),
    "comparison": lambda: bc.compare(biased(), ["cc", "mean_score", "bayes"], **QUICK),
    "sensitivity": lambda: bc.sensitivity(flags(), ["rc", "aipw"], tilt=[0, 1], seed=1),
}


def figures(result):
    """Return the numbers that must survive saving."""
    numbers = result.table[["estimate", "se", "lower", "upper"]].to_numpy().ravel().tolist()
    return [*numbers, float(result.predict().sum())] if isinstance(result, bc.Fit) else numbers


if __name__ == "__main__":
    import pymc

    warnings.simplefilter("ignore", bc.BayescensWarning)
    stem = DATA / "saved" / f"format{FORMAT_VERSION}_pymc{pymc.__version__[0]}"
    if stem.with_suffix(".nc").exists():
        raise SystemExit(f"{stem}.nc exists, and must stay as it is.")
    results = {kind: make() for kind, make in EXAMPLES.items() if kind != "comparison"}
    stem.with_suffix(".json").write_text(
        json.dumps({kind: figures(r) for kind, r in results.items()})
    )
    results.pop("sensitivity").save(f"{stem}_sensitivity.nc")
    bc.Comparison(results).save(stem.with_suffix(".nc"))
