"""`impute` and `pool` beside mice, on the samples of real tables that the methods are tried on."""

import shutil

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

import bayescens as bc
from benchmarks.reproduce import real_tables
from benchmarks.reproduce.__main__ import RESULTS

_TABLES, _SAMPLES, _IMPUTATIONS = ("NMES1988", "CPS1988", "HMDA", "k401ksubs"), 60, 5
_FAMILIES = {"normal": sm.families.Gaussian, "poisson": sm.families.Poisson}


def _analyse(name: str, frame: pd.DataFrame) -> pd.DataFrame:
    """Fit the table's model, with the HC2 variance that mice's analyses are given."""
    population = real_tables.TABLES[name]
    family = _FAMILIES.get(population.family, sm.families.Binomial)()
    fit = smf.glm(population.formula.replace("^", "**"), frame, family=family).fit()
    scores = fit.model.score_obs(fit.params, scale=1)
    scores /= np.sqrt(1 - fit.get_hat_matrix_diag())[:, None]
    errors = np.linalg.norm(scores @ fit.normalized_cov_params.to_numpy(), axis=0)
    return pd.DataFrame({"estimate": fit.params, "se": errors, "df": fit.df_resid})


def _by_impute(name: str, number: int) -> pd.DataFrame:
    frames = bc.impute(real_tables.lossy_sample(name, number), _IMPUTATIONS, number)
    table = bc.pool(_analyse(name, frame) for frame in frames).table
    return table.rename(columns={"lower": "low", "upper": "high"}).assign(method="impute")


def study(name: str) -> pd.DataFrame:
    """Return each term's bias, RMSE, coverage and width, against the whole table's fit."""
    truth = _analyse(name, real_tables.whole_table(name))["estimate"]
    found = pd.concat(_by_impute(name, number) for number in range(_SAMPLES))
    if shutil.which("Rscript"):
        real_tables.IMPUTATIONS = _IMPUTATIONS
        theirs = real_tables._by_mice(name, _SAMPLES)
        found = pd.concat([found, theirs.assign(term=truth.index[theirs["place"]])])
    found = found.reset_index(drop=True)
    target = truth[found["term"]].to_numpy()
    found = found.assign(
        bias=found["estimate"] - target,
        rmse=(found["estimate"] - target) ** 2,
        coverage=(found["low"] <= target) & (target <= found["high"]),
        width=found["high"] - found["low"],
    )
    table = found.groupby(["method", "term"])[["bias", "rmse", "coverage", "width"]].mean()
    return table.assign(rmse=np.sqrt(table["rmse"]), samples=_SAMPLES)


if __name__ == "__main__":
    tables = pd.concat({name: study(name) for name in _TABLES}, names=["table"])
    tables.to_csv(RESULTS / "whole_frames.csv", float_format="%.4g")
