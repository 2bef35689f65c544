"""Opening what ``save`` wrote."""

from os import PathLike
from typing import Any

from bayescens.core import storage
from bayescens.core.results import Fit
from bayescens.core.specification import Specification
from bayescens.core.working_result import WorkingModel
from bayescens.frequentist.result import FrequentistFit

_RECORDS = (Specification, WorkingModel)


def load(path: str | PathLike[str]) -> Any:
    """Open a saved fit. Nothing in the file is run as code.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Fit

    Raises
    ------
    DataError
        If the file is damaged, was not saved by bayescens, or has a newer format.
    """
    return storage.read(path, _rebuild, _RECORDS)


def _rebuild(record: dict[str, Any]) -> Fit:
    if record["kind"] == FrequentistFit._KIND:
        return FrequentistFit._from_record(record)
    from bayescens.models.posterior import JointPosterior

    return {JointPosterior._KIND: JointPosterior}[record["kind"]]._from_record(record)
