"""Opening what ``save`` wrote."""

from os import PathLike
from typing import Any

from bayescens.analyses.comparison import Comparison
from bayescens.analyses.sensitivity_result import Sensitivity
from bayescens.core.design.specification import Specification
from bayescens.core.plan.submodel import Plan, Submodel
from bayescens.core.plan.tilt import Tilt
from bayescens.core.plan.working import WORKING_MODELS
from bayescens.core.plan.working_result import WorkingModel
from bayescens.frequentist.result import FrequentistFit
from bayescens.frequentist.variance.freedom import Freedom
from bayescens.frequentist.variance.leverage import Standing

_RECORDS = (Specification, Freedom, Standing, WorkingModel, Plan, Submodel, Tilt, *WORKING_MODELS)


def load(path: str | PathLike[str]) -> Any:
    """Open a saved fit, comparison or sensitivity analysis. Nothing in the file is run as code.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Fit, Comparison or Sensitivity

    Raises
    ------
    DataError
        If the file is cut short, was not saved by bayescens, or has a newer format.
    """
    from bayescens.core.results import storage

    return storage.read(path, _rebuild, _RECORDS)


def _rebuild(record: dict[str, Any]) -> Any:
    kind = record.pop("kind")
    for holder in (Comparison, Sensitivity):
        if kind == holder._KIND:
            for name in {"fits", "extreme_fits"} & set(record):
                record[name] = {label: _rebuild(fit) for label, fit in record[name].items()}
            return holder(**record)
    if kind == FrequentistFit._KIND:
        return FrequentistFit._from_record(record)
    from bayescens.models.posterior.cut import CutPosterior
    from bayescens.models.posterior.joint import JointPosterior
    from bayescens.models.posterior.projection import StrataPosterior

    posteriors = (JointPosterior, CutPosterior, StrataPosterior)
    return {posterior._KIND: posterior for posterior in posteriors}[kind]._from_record(record)
