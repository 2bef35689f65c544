"""The simulation designs of the papers.

Each function returns a frame whose ``attrs`` hold ``"truth"``, the true parameters by name, and
``"model"``, the arguments of the right analysis: ``bc.Model(data=frame, **frame.attrs["model"])``.
A column that ends in ``_full`` holds values before they were lost.
"""

from bayescens.simulate.censored import censored_logistic, censored_uniform
from bayescens.simulate.covariates import zib
from bayescens.simulate.outcomes import biased_sample, validation_sample

__all__ = ["biased_sample", "censored_logistic", "censored_uniform", "validation_sample", "zib"]
