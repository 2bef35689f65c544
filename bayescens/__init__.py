"""Regression on incomplete data: Bayesian joint models beside the frequentist estimators."""

from pathlib import Path as _Path

# In a checkout, frequentist/ and models/ lie beside this folder and not inside it.
_root = _Path(__file__).parent.parent
if (_root / "pyproject.toml").is_file() and (_root / "frequentist").is_dir():
    __path__.append(str(_root))

from bayescens.core.support import home as _home

_home.redirect_unwritable_caches()

from bayescens import datasets, models, plots, simulate
from bayescens.analyses.comparison import Comparison, compare
from bayescens.analyses.html_report import report
from bayescens.analyses.loo import compare_loo
from bayescens.analyses.pooling import Pooled, pool
from bayescens.analyses.sensitivity_grid import sensitivity
from bayescens.analyses.sensitivity_result import Sensitivity
from bayescens.core.families.prior import Prior
from bayescens.core.plan.submodel import Plan, Submodel
from bayescens.core.plan.working import (
    GLM,
    Additive,
    Classifier,
    Known,
    SingleIndex,
    Stepwise,
    Strata,
)
from bayescens.core.plan.working_result import WorkingModel
from bayescens.core.results.checking.result import ImputationCheck
from bayescens.core.results.contrasts import WaldTest
from bayescens.core.results.fit import Fit
from bayescens.core.support.errors import (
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
from bayescens.core.support.version import __version__
from bayescens.core.tables.reading import read_table
from bayescens.imputing.running import Imputed, impute
from bayescens.loading import load
from bayescens.model import Model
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
    "ImputationCheck",
    "Imputed",
    "Known",
    "Model",
    "OverdispersionWarning",
    "Plan",
    "Pooled",
    "Prior",
    "Sensitivity",
    "SeparationWarning",
    "SingleIndex",
    "Stepwise",
    "Strata",
    "Study",
    "Submodel",
    "UnsupportedError",
    "VarianceWarning",
    "WaldTest",
    "WeightWarning",
    "WorkingModel",
    "__version__",
    "compare",
    "compare_loo",
    "datasets",
    "impute",
    "load",
    "models",
    "plots",
    "pool",
    "read_table",
    "report",
    "sensitivity",
    "simulate",
    "study",
]
