"""Regression on incomplete data: Bayesian joint models beside the frequentist estimators."""

from pathlib import Path as _Path

# In a checkout, frequentist/ and models/ lie beside this folder and not inside it.
_root = _Path(__file__).parent.parent
if (_root / "pyproject.toml").is_file() and (_root / "frequentist").is_dir():
    __path__.append(str(_root))

from bayescens import datasets, plots, simulate
from bayescens.comparison import Comparison, compare
from bayescens.core.errors import (
    BayescensWarning,
    BoundaryWarning,
    ComparisonWarning,
    ConvergenceWarning,
    DataError,
    FitError,
    OverdispersionWarning,
    SeparationWarning,
    VarianceWarning,
    WeightWarning,
)
from bayescens.core.prior import Prior
from bayescens.core.results import Fit
from bayescens.core.working_result import WorkingModel
from bayescens.core.working import *
from bayescens.core.version import __version__
from bayescens.loading import load
from bayescens.model import Model

__all__ = [
    "BayescensWarning",
    "BoundaryWarning",
    "Comparison",
    "ComparisonWarning",
    "ConvergenceWarning",
    "DataError",
    "Fit",
    "FitError",
    "Model",
    "OverdispersionWarning",
    "Prior",
    "SeparationWarning",
    "VarianceWarning",
    "WeightWarning",
    "WorkingModel",
    "__version__",
    "compare",
    "datasets",
    "load",
    "plots",
    "simulate",
]
