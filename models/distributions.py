"""PyMC distributions for users' own models, on the kernels that the fits use."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Discrete, SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.random.utils import normalize_size_param

from bayescens.core.families.kernels import binomial, poisson
from bayescens.models import compatibility
from bayescens.models.graph.ops import elementwise

# Keeps a log or a log odds finite when a parameter lies on the edge of its range.
_TINY = 1e-300


def _full_size(size: Any, *parameters: Any) -> Any:
    if rv_size_is_none(size):
        return implicit_size_from_params(*parameters, ndims_params=[0] * len(parameters))
    return size


def _log_odds(probability: Any) -> Any:
    return pt.log(pt.maximum(probability, _TINY)) - pt.log(pt.maximum(1 - probability, _TINY))


class _CensoredPoissonRV(SymbolicRandomVariable):
    name = "censored_poisson"
    extended_signature = "[rng],[size],(),()->[rng],()"
    _print_name = ("CensoredPoisson", "\\operatorname{CensoredPoisson}")

    @classmethod
    def rv_op(cls, mu: Any, censored: Any, *, size: Any = None, rng: Any = None) -> Any:
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        shape = _full_size(size, mu, censored)
        following, draws = compatibility.draw(pt.random.poisson, mu, size=shape, rng=rng)
        inputs = [rng, size, mu, censored]
        return cls(inputs=inputs, outputs=[following, draws])(*inputs)


class CensoredPoisson(Discrete):
    """A Poisson count, or a lower bound on one.

    The log-probability of y is log P(Y = y) where ``censored`` is 0, and log P(Y >= y) where it
    is 1. The latter stays accurate, with its gradient, however far into either tail y lies.
    Random draws are of the count Y itself, free of censoring.

    Parameters
    ----------
    mu : tensor_like of float
        The mean of Y.
    censored : tensor_like of bool
        It may be another variable of the model, but it may not be missing. Round a fractional
        censored value up before passing it as ``observed``: PyMC would round it down.

    Examples
    --------
    >>> import pymc as pm
    >>> from bayescens.models import CensoredPoisson
    >>> round(float(pm.logp(CensoredPoisson.dist(mu=2, censored=True), 3).eval()), 4)
    -1.1291
    """

    rv_type = _CensoredPoissonRV
    rv_op = _CensoredPoissonRV.rv_op

    @classmethod
    def dist(cls, mu: Any, censored: Any = False, **kwargs: Any) -> Any:
        """Return the distribution without adding it to a model."""
        if not hasattr(censored, "type"):
            censored = np.asarray(censored, dtype=float)
            if not np.isin(censored, (0, 1)).all():
                raise ValueError(
                    "censored must be 0 or 1 throughout. For lost flags, use bayescens.Model."
                )
        parameters = [pt.as_tensor_variable(x).astype("float64") for x in (mu, censored)]
        return super().dist(parameters, **kwargs)

    def support_point(rv: Any, size: Any, mu: Any, censored: Any) -> Any:
        """Return a typical value."""
        return pt.full(_full_size(size, mu, censored), pt.floor(mu))

    def logp(value: Any, mu: Any, censored: Any) -> Any:
        """Return the log-probability."""
        count = pt.maximum(pt.ceil(value), 0)
        result = elementwise(
            poisson.poisson, (count, 1, censored, np.inf), [pt.log(pt.maximum(mu, _TINY))]
        )
        impossible = (pt.neq(count, value) & pt.eq(censored, 0)) | (pt.eq(mu, 0) & (count > 0))
        is_flag = pt.eq(censored, 0) | pt.eq(censored, 1)
        result = pt.switch(impossible, -np.inf, result)
        return check_parameters(result, mu >= 0, is_flag, msg="mu >= 0, censored is 0 or 1")


class _ZeroInflatedBinomialRV(SymbolicRandomVariable):
    name = "zero_inflated_binomial"
    extended_signature = "[rng],[size],(),(),()->[rng],()"
    _print_name = ("ZeroInflatedBinomial", "\\operatorname{ZeroInflatedBinomial}")

    @classmethod
    def rv_op(
        cls, n: Any, logit_p: Any, logit_zero: Any, *, size: Any = None, rng: Any = None
    ) -> Any:
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        shape = _full_size(size, n, logit_p, logit_zero)
        middle, counts = compatibility.draw(
            pt.random.binomial, n, pt.sigmoid(logit_p), size=shape, rng=rng
        )
        following, uniform = compatibility.draw(pt.random.uniform, 0.0, 1.0, size=shape, rng=middle)
        inputs = [rng, size, n, logit_p, logit_zero]
        draws = counts * (uniform >= pt.sigmoid(logit_zero))
        return cls(inputs=inputs, outputs=[following, draws])(*inputs)


class ZeroInflatedBinomial(Discrete):
    """A binomial count that is replaced by zero with some probability.

    It takes the arguments of ``pymc.ZeroInflatedBinomial``, or either probability as log odds,
    with which the log-probability stays accurate near 0 and 1.

    Parameters
    ----------
    psi : tensor_like of float
        The probability of *not* being a structural zero, as in PyMC.
    n : tensor_like of int
        The number of trials.
    p : tensor_like of float
        The probability of success.
    logit_p : tensor_like of float
        In place of ``p``.
    logit_inflation : tensor_like of float
        In place of ``psi``: the log odds of a structural zero, which ``inflation=`` models.
    """

    rv_type = _ZeroInflatedBinomialRV
    rv_op = _ZeroInflatedBinomialRV.rv_op

    @classmethod
    def dist(
        cls,
        psi: Any = None,
        n: Any = None,
        p: Any = None,
        *,
        logit_p: Any = None,
        logit_inflation: Any = None,
        **kwargs: Any,
    ) -> Any:
        """Return the distribution without adding it to a model."""
        if (
            n is None
            or (p is None) == (logit_p is None)
            or (psi is None) == (logit_inflation is None)
        ):
            raise ValueError("Give n, one of p and logit_p, and one of psi and logit_inflation.")

        def log_odds(probability: Any, given: Any, sign: int) -> Any:
            if probability is None:
                return pt.as_tensor_variable(given).astype("float64")
            probability = pt.as_tensor_variable(probability).astype("float64")
            # NaN marks a probability out of range, for logp to refuse.
            valid = (probability >= 0) & (probability <= 1)
            return pt.switch(valid, sign * _log_odds(probability), np.nan)

        trials = pt.as_tensor_variable(n).astype("int64")
        parameters = [trials, log_odds(p, logit_p, 1), log_odds(psi, logit_inflation, -1)]
        return super().dist(parameters, **kwargs)

    def support_point(rv: Any, size: Any, n: Any, logit_p: Any, logit_zero: Any) -> Any:
        """Return a typical value."""
        return pt.full(_full_size(size, n, logit_p, logit_zero), pt.round(n * pt.sigmoid(logit_p)))

    def logp(value: Any, n: Any, logit_p: Any, logit_zero: Any) -> Any:
        """Return the log-probability."""
        count = pt.clip(pt.floor(value), 0, n)
        result = elementwise(binomial.zib, (count, n, 0, np.inf), [logit_p, logit_zero])
        result = pt.switch(pt.neq(count, value), -np.inf, result)
        in_range = ~pt.isnan(logit_p) & ~pt.isnan(logit_zero)
        return check_parameters(result, n >= 0, in_range, msg="n >= 0, 0 <= p <= 1, 0 <= psi <= 1")
