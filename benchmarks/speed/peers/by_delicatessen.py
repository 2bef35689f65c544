"""AIPW for lost censoring flags, as stacked estimating equations in delicatessen."""

import numpy as np
import pandas as pd
from delicatessen import MEstimator
from scipy.special import expit, gammainc, gammaln


def aipw(data: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return the Poisson coefficients and their sandwich standard errors. Counts are whole."""
    y = data["y"].to_numpy(float)
    x = np.vstack([np.ones(len(y)), data[["x2", "x3", "x4", "x5"]].to_numpy().T])
    w, log_factorial = np.vstack([x, y]), gammaln(y + 1)
    kept, flag = data["censored"].notna().to_numpy(float), data["censored"].fillna(0).to_numpy()

    def equations(theta: np.ndarray) -> np.ndarray:
        beta, alpha, gamma = np.split(np.asarray(theta), [len(x), len(x) + len(w)])
        log_mean, imputed, selected = beta @ x, expit(alpha @ w), expit(gamma @ w)
        mean = np.exp(log_mean)
        weight = imputed + kept * (flag - imputed) / selected
        mass = np.exp(y * log_mean - mean - log_factorial)
        score = (1 - weight) * (y - mean) + weight * y * mass / gammainc(y, mean)
        return np.vstack([x * score, w * (kept * (flag - imputed)), w * (kept - selected)])

    start = np.linalg.lstsq(x.T, np.log(y + 0.5))[0]
    estimator = MEstimator(equations, init=[*start, *np.zeros(2 * len(w))])
    estimator.estimate()
    return estimator.theta[: len(x)], np.sqrt(np.diag(estimator.variance))[: len(x)]
