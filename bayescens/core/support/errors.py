"""Errors, and the named warnings that express a doubt about a fit."""

from collections.abc import Iterable
from difflib import get_close_matches


class DataError(ValueError):
    """The data, or a formula applied to them, cannot be analysed as given."""


class UnsupportedError(ValueError):
    """A method cannot do what was asked, though another may. `compare` reports it and goes on."""


class FitError(RuntimeError):
    """A fit failed, so there is no result to report."""


class BayescensWarning(UserWarning):
    """Base of every warning from bayescens. A fit keeps its own in ``fit.warnings``."""


class DataWarning(BayescensWarning):
    """A file or a column may not mean what it was read as."""


class BoundaryWarning(BayescensWarning):
    """A dispersion or a zero inflation is estimated at the edge of its range."""


class SeparationWarning(BayescensWarning):
    """A coefficient has no finite maximum likelihood estimate."""


class OverdispersionWarning(BayescensWarning):
    """The counts vary more than their family allows."""


class WeightWarning(BayescensWarning):
    """A few inverse probability weights dominate, or some rows are almost never observed."""


class VarianceWarning(BayescensWarning):
    """The standard errors are likely to be too small."""


class AssumptionWarning(BayescensWarning):
    """The method rests on more than the user is likely to expect, such as an unused column."""


class ConvergenceWarning(BayescensWarning):
    """A chain shows a high R-hat, a low effective sample size or divergences."""


class ComparisonWarning(BayescensWarning):
    """In a comparison, a method failed or the two schools disagree."""


def listing(items: Iterable[object], limit: int = 8) -> str:
    """Join the first few items for a message."""
    shown = [repr(item) if isinstance(item, str) else str(item) for item in items]
    rest = f" and {len(shown) - limit:,} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + rest


def suggestion(word: object, choices: Iterable[object]) -> str:
    """Point to the nearest of ``choices``, or list them."""
    names = [str(choice) for choice in choices]
    if close := get_close_matches(str(word), names, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from {listing(names, 20)}."


def counted(number: int, noun: str) -> str:
    """Write a count with its noun, as in '1 row' or '1,200 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
