"""The result of `Fit.check_imputations`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayescens.core.results.base import Tabulated
from bayescens.core.results.checking import advice, drawing
from bayescens.core.results.checking.measures import Assessment, assess
from bayescens.core.results.checking.sources import Effort, Forecaster
from bayescens.core.support.display import Summary
from bayescens.core.support.errors import listing, suggestion

if TYPE_CHECKING:
    from bayescens.core.results.fit import Fit

_THOROUGH = Effort(rows=4000, candidates=200)
_MOST_DRAWN = 8
_COLUMNS = "model variable family known missing explained calibration along"
_COLUMNS += " cover_50 cover_95 shape outside misfit"


@dataclass(frozen=True, repr=False, eq=False)
class ImputationCheck(Tabulated):
    """The result of `Fit.check_imputations`.

    Attributes
    ----------
    notes : list of str
        What misfits and what to try, and what could not be checked.
    """

    notes: list[str]
    _assessments: list[Assessment]

    @property
    def table(self) -> pd.DataFrame:
        """One row for each working model.

        ``known`` values were predicted, and the share ``missing`` is imputed. The predictions
        account for the share ``explained`` of the variance. ``calibration`` is their systematic
        error, in predictive SDs, ``along`` the column where it is worst. ``cover_50`` and
        ``cover_95`` are the shares of known values within their intervals. ``shape`` is the share
        that the predictions misplace, and ``outside`` the share that they put beyond all known
        values. ``misfit`` says whether the calibration or the shape is plainly wrong.
        """
        return pd.DataFrame(list(map(_row, self._assessments)), columns=_COLUMNS.split())

    def summary(self) -> Summary:
        """Show the table, with a column for each model."""
        table = self.table.set_index("model").astype(object)
        cells = table.map(lambda x: f"{x:.2f}" if isinstance(x, float) else str(x))
        shown = cells.replace("nan", "").T if len(table) else None
        notes = [("Note", note) for note in self.notes]
        return Summary("How the working models predict the known values", [], shown, notes)

    def plot(self, variables: Sequence[str] | str | None = None) -> Any:
        """Draw a row of panels for each model: its calibration, shape and coverage.

        Parameters
        ----------
        variables : str or sequence of str, optional
            From the table's ``variable`` or ``model``. By default all, or the eight worst.

        Returns
        -------
        matplotlib.figure.Figure
        """
        table, each = self.table, self._assessments
        if not each:
            raise ValueError("This fit has no working model to check.")
        if variables is None:
            worst = table.sort_values(["misfit", "calibration"]).index[-_MOST_DRAWN:]
            return drawing.draw([each[row] for row in sorted(worst)])
        names = table[["variable", "model"]]
        wanted = [variables] if isinstance(variables, str) else list(variables)
        for name in wanted or [""]:
            if name not in (choices := pd.unique(names.to_numpy().ravel())):
                raise ValueError(f"No model of {name!r} was checked. {suggestion(name, choices)}")
        return drawing.draw([each[row] for row in np.flatnonzero(names.isin(wanted).any(axis=1))])


def _row(found: Assessment) -> list[Any]:
    forecast, spread, figures = found.forecast, found.spread, [np.nan] * 4
    if spread is not None:
        figures = [spread.coverage(0.5), spread.coverage(0.95), spread.distance, spread.outside]
    submodel = forecast.submodel
    return [
        *(submodel.key or "analysis model", submodel.variable, submodel.family),
        *(len(forecast.known), forecast.share, found.explained),
        *(found.worst.size, found.worst.along, *figures, bool(found.error or found.shape)),
    ]


def check_imputations(fit: "Fit") -> ImputationCheck:
    """See `Fit.check_imputations`."""
    design, forecaster = fit._design, Forecaster(fit, _THOROUGH)
    with np.errstate(all="ignore"):
        forecasts = [*forecaster.of_imputation(), *forecaster.of_selection()]
        each = [assess(forecast, design) for forecast in forecasts]
    notes = [f"{advice.describe(x)} {advice.remedy(x, fit)}" for x in each if x.error or x.shape]
    if advice.is_tilted(fit):
        notes.append(
            "The check leaves out the tilt. Known values of a tilted covariate, and the chance of "
            "being observed, may then differ from a model that is right."
        )
    checked = {forecast.submodel.key for forecast in forecasts}
    if others := [key for key in fit.working_models if key not in checked]:
        notes.append(f"Not checked on their own: {listing(others)}.")
    elif not each:
        notes.append(f"{fit.method!r} has no working model here.")
    return ImputationCheck(notes, each)
