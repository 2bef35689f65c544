"""The densities, estimates and refusals of every model in the spread.

After a deliberate change of results, this script writes them again.
"""

import gzip
import json
import warnings

import numpy as np
from helpers import DATA
from spread import SPREAD

PATH = DATA / "pinned" / "results.json.gz"
METHODS = {"cc": {}, "naive": {}, "rc": {}, "mi": {"m": 3}, "ipw": {}, "aipw": {}}
# Some of the spread again, with options that take another path.
VARIANTS = {
    "poisson, flags lost": [
        ("aipw", {"variance": "paper"}),
        ("aipw", {"variance": "bootstrap", "resamples": 20}),
        ("mi", {"variance": "rubin", "m": 3}),
        ("ipw", {"variance": "hc3", "selection": "~ x"}),
        ("rc", {"small_sample": True}),
    ],
    "auxiliaries": [("aipw", {"variance": "bootstrap", "resamples": 20})],
    "curved": [("ipw", {"variance": "bootstrap", "resamples": 20}), ("mi", {"thin": 1, "m": 3})],
    "normal, outcome lost": [("rc", {"variance": "bootstrap", "resamples": 20})],
    "totals": [("aipw", {"variance": "short"}), ("aipw", {"variance": "bootstrap"})],
}


def _or_refusal(compute):
    try:
        return compute()
    except (ValueError, TypeError, RuntimeError) as error:
        return {"refusal": f"{type(error).__name__}: {error}"}


def _estimate(model, method, options):
    fit = model.fit(method, seed=1, **options)
    return {
        "numbers": np.r_[fit.params, fit.bse, fit.conf_int().to_numpy().ravel()].tolist(),
        "options": repr(sorted(fit.options.items())),
        "models": [f"{role}: {found}" for role, found in fit.working_models.items()],
        "doubts": [type(warning).__name__ for warning in fit.warnings],
        "notes": len(fit.notes),
    }


def _density(model, options):
    joint = model._joint(options)
    point = joint.start() + 0.3 * np.sin(np.arange(joint.size) + 1.0)
    found = joint.density(point)
    return {
        "numbers": np.r_[found.value, found.gradient, found.subjects[:20]].tolist(),
        "priors": [f"{key} ~ {prior}" for key, prior in joint.prior_table().items()],
    }


def results(name):
    """Return what each method makes of one model."""
    make, options = SPREAD[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = make()
        found = {"methods": {"names": list(model.methods)}}
        found["bayes"] = _or_refusal(lambda: _density(model, options))
        for method, own in [*METHODS.items(), *VARIANTS.get(name, [])]:
            found[f"{method} {own}"] = _or_refusal(
                lambda method=method, own=own: _estimate(model, method, options | own)
            )
    return found


if __name__ == "__main__":
    text = json.dumps({name: results(name) for name in SPREAD})
    PATH.write_bytes(gzip.compress(text.encode(), mtime=0))
