"""Regression on incomplete data: Bayesian joint models beside the frequentist estimators."""

from pathlib import Path as _Path

# In a checkout, frequentist/ and models/ lie beside this folder and not inside it.
_root = _Path(__file__).parent.parent
if (_root / "pyproject.toml").is_file() and (_root / "frequentist").is_dir():
    __path__.append(str(_root))

from bayescens.core import home as _home

_home.redirect_unwritable_caches()

from bayescens import datasets, models, plots, simulate
from bayescens.comparison import Comparison, compare
from bayescens.core.contrasts import WaldTest
from bayescens.core.errors import (
    AssumptionWarning,
    BayescensWarning,
    BoundaryWarning,
    ComparisonWarning,
    ConvergenceWarning,
    DataError,
    DataWarning,
    FitError,
    OverdispersionWarning,
    SeparationWarning,
    UnsupportedError,
    VarianceWarning,
    WeightWarning,
)
from bayescens.core.prior import Prior
from bayescens.core.reading import read_table
from bayescens.core.results import Fit
from bayescens.core.version import __version__
from bayescens.core.working import GLM, Additive, Classifier, Known, SingleIndex, Stepwise, Strata
from bayescens.core.working_result import WorkingModel
from bayescens.html_report import report
from bayescens.loading import load
from bayescens.loo import compare_loo
from bayescens.model import Model
from bayescens.sensitivity_grid import sensitivity
from bayescens.sensitivity_result import Sensitivity
from bayescens.studies.result import Study
from bayescens.studies.running import study

__all__ = [
    "GLM",
    "Additive",
    "AssumptionWarning",
    "BayescensWarning",
    "BoundaryWarning",
    "Classifier",
    "Comparison",
    "ComparisonWarning",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "Fit",
    "FitError",
    "Known",
    "Model",
    "OverdispersionWarning",
    "Prior",
    "Sensitivity",
    "SeparationWarning",
    "SingleIndex",
    "Stepwise",
    "Strata",
    "Study",
    "UnsupportedError",
    "VarianceWarning",
    "WaldTest",
    "WeightWarning",
    "WorkingModel",
    "__version__",
    "compare",
    "compare_loo",
    "datasets",
    "load",
    "models",
    "plots",
    "read_table",
    "report",
    "sensitivity",
    "simulate",
    "study",
]
