"""The two joint models written by hand in PyMC, as a script from start to posterior.

Covariates are centred, lost flags are summed out, and nutpie samples with its default tuning.
"""

import time
from typing import Any

import numpy as np
import nutpie
import pandas as pd
import pyarrow
import pymc as pm
import pytensor.tensor as pt
from scipy.special import gammaln

from benchmarks.speed.agreement import summarise
from benchmarks.speed.compilation import watched
from benchmarks.speed.timing import CORES, timed


def _widths(columns: pd.DataFrame) -> np.ndarray:
    """Return the prior SDs of slopes: 2.5 for a step of one SD, or from 0 to 1."""
    return 2.5 / np.where(columns.nunique() == 2, 1, columns.std())


def _coefficients(name: str, columns: pd.DataFrame, level: float = 0, unit: float = 1) -> Any:
    """Return an intercept at the columns' means, and their slopes."""
    means = np.r_[level, np.zeros(columns.shape[1])]
    return pm.Normal(name, means, unit * np.r_[2.5, _widths(columns)])


def _matrix(columns: pd.DataFrame) -> np.ndarray:
    """Return a constant and the centred columns, with 0 in the gaps."""
    return np.column_stack([np.ones(len(columns)), (columns - columns.mean()).fillna(0)])


def censored(data: pd.DataFrame) -> dict[str, pd.Series]:
    """Model Poisson counts and their censoring hazard; return the centres of the coefficients."""
    columns, y = data[["x2", "x3", "x4", "x5"]], data["y"].to_numpy()
    x, flag = _matrix(columns), data["censored"].to_numpy()
    log_mean = x @ _coefficients("beta", columns, np.log(y.mean()))

    # The baseline hazard is six cosine waves over the counts, and a spike at each count.
    steps = np.bincount(y) / len(y) + 1 / (y.max() + 1)
    waves = np.arange(1, 7)
    basis = np.sqrt(2) * np.cos(np.pi * np.outer(np.cumsum(steps) - steps / 2, waves) / 2) / waves
    level = pm.Normal("level", np.log(np.nanmean(flag) / (y.mean() + 1)), 2.5)
    trend = pm.Normal("trend", 0, 1.5, shape=len(waves))
    rate = pt.softplus(level + basis @ trend + pm.Logistic("spike", 0, 0.5, shape=len(steps)))
    risk = pt.exp(x[:, 1:] @ pm.Normal("theta", 0, 0.4 * _widths(columns)))
    here, through = risk * rate[y], risk * pt.cumsum(rate)[y]

    # Only the rows that may be censored pay for a tail. P(Y >= y) is the regularised incomplete
    # gamma function, which keeps its digits where 1 - cdf does not. No count is censored at 0.
    exact = y * log_mean - pt.exp(log_mean) - gammaln(y + 1) - through
    rows = np.flatnonzero(flag != 0)
    tail = pt.log(pt.gammainc(y[rows].astype(float), pt.exp(log_mean[rows])))
    stopped = tail + (here - through)[rows] + pt.log1mexp(-here[rows])
    lost = np.isnan(flag[rows])
    pm.Potential(
        "likelihood",
        exact[np.flatnonzero(flag == 0)].sum()
        + stopped[np.flatnonzero(~lost)].sum()
        + pt.logaddexp(exact[rows[lost]], stopped[np.flatnonzero(lost)]).sum(),
    )
    return {"beta": columns.mean()}


def zib(data: pd.DataFrame) -> dict[str, pd.Series]:
    """Model zero-inflated successes and the incomplete x4; return the coefficients' centres."""
    columns, inflating = data[["x2", "x3", "x4", "x5", "x6"]], data[["x2", "x6", "w4"]]
    complete, x4 = data[["x2", "x3", "x5", "x6", "w4"]], data["x4"] - data["x4"].mean()
    gaps, spread = np.flatnonzero(x4.isna()), x4.std()

    latent = pm.Flat("x4_missing", shape=len(gaps))
    filled = pt.set_subtensor(pt.as_tensor(x4.fillna(0).to_numpy())[gaps], latent)
    expected = _matrix(complete) @ _coefficients("alpha", complete, unit=spread)
    sigma = pm.HalfStudentT("sigma", nu=3, sigma=2.5 * spread)
    pm.Potential("x4", pm.logp(pm.Normal.dist(expected, sigma), filled).sum())

    beta, gamma = _coefficients("beta", columns), _coefficients("gamma", inflating)
    log_odds = pt.inc_subtensor((_matrix(columns) @ beta)[gaps], beta[3] * latent)
    pm.ZeroInflatedBinomial(
        "z",
        psi=pt.sigmoid(-(_matrix(inflating) @ gamma)),
        n=data["m"].to_numpy(),
        p=pt.sigmoid(log_odds),
        observed=data["z"].to_numpy(),
    )
    return {"beta": columns.mean(), "gamma": inflating.mean()}


def _uncentred(draws: np.ndarray, centre: pd.Series) -> np.ndarray:
    """Move the intercept from the covariates' means to 0."""
    slopes = draws[..., 1:]
    return np.concatenate([draws[..., :1] - slopes @ centre.to_numpy()[:, None], slopes], axis=-1)


def _compiled(case: str, path: str) -> tuple[Any, dict[str, pd.Series]]:
    with pm.Model() as model:
        centres = {"censored": censored, "zib": zib}[case](pd.read_csv(path))
    return nutpie.compile_pymc_model(model), centres


def main(case: str, path: str, draws: int, second_path: str | None) -> dict[str, Any]:
    """Sample a posterior; given a second file, go on to compile the model for that."""
    compiled, centres = _compiled(case, path)
    options = {"draws": draws, "chains": 4, "cores": CORES, "seed": 1, "progress_bar": False}
    # A raw trace, so that converting it for ArviZ is not counted as sampling; nor is ours.
    seconds, trace = timed(lambda: nutpie.sample(compiled, return_raw_trace=True, **options))
    result: dict[str, Any] = {"finished": time.time()}
    chains, _ = trace.get_arrow_trace()
    blocks = []
    for name, centre in centres.items():
        values = [pyarrow.array(chain.column(name)).to_pylist()[-draws:] for chain in chains]
        blocks.append(_uncentred(np.array(values), centre))
    result |= summarise(np.concatenate(blocks, axis=-1))
    result["rate"] = min(result["ess"]) / seconds
    if second_path is not None:
        result["second"] = watched(lambda: _compiled(case, second_path))
    return result
