"""A user's script from start to posterior, with bayescens. It runs in a process of its own."""

import time
from typing import Any

import pandas as pd

import bayescens as bc
from benchmarks.speed.agreement import summarise
from benchmarks.speed.cases import MODELS
from benchmarks.speed.compilation import watched
from benchmarks.speed.timing import CORES, timed


def main(case: str, path: str, draws: int, second_path: str | None) -> dict[str, Any]:
    """Sample a posterior; given a second file, go on to the measurements of a warm process."""
    options = {"draws": draws, "chains": 4, "cores": CORES, "seed": 1, "progressbar": False}
    if case == "censored":  # the peer's hazard is proportional
        options["censoring"] = "~ x2 + x3 + x4 + x5"
    model = bc.Model(data=pd.read_csv(path), **MODELS[case])
    fit = model.fit("bayes", **options)
    result: dict[str, Any] = {"finished": time.time()}
    result |= summarise(fit.draws.to_numpy().reshape(4, draws, -1))
    if second_path is None:
        return result

    other = pd.read_csv(second_path)
    result["second"] = watched(lambda: bc.Model(data=other, **MODELS[case]).fit("bayes", **options))
    result["fit_seconds"], _ = timed(lambda: model.fit("bayes", **options))
    # The median, since the peers run once and the best of three would favour us.
    result["rate"] = sorted(_rate(model, fit.options | {"seed": seed}) for seed in (1, 2, 3))[1]
    if case == "zib":
        result["one_core_rate"] = _rate(model, fit.options | {"cores": 1})
    return result


def _rate(model: bc.Model, options: dict[str, Any]) -> float:
    """Return the least bulk ESS a second of mode-finding, warm-up and sampling."""
    from bayescens.core.plan.options import Options
    from bayescens.models.sampling.nuts import sample

    joint = model._joint({})
    seconds, draws = timed(lambda: sample(joint, Options.of(options)))
    return min(summarise(joint.reported(draws.parameter_points))["ess"]) / seconds
