"""What the user said about the analysis, as plain data that can be saved."""

from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Specification:
    """The arguments of `bayescens.Model` and of its two other constructors, without the data."""

    formula: str
    family: str
    censored: str | None = None
    uncensored: str | None = None
    side: str = "right"
    upper: str | None = None
    trials: str | float | None = None
    inflation: str | None = None
    exposure: str | None = None
    suspected: str | None = None
    auxiliary: Sequence[str] = field(default_factory=list)
    cluster: str | None = None
    weights: str | None = None
    # For aggregated data.
    validated: str | None = None
    subjects: str | None = None
    validated_exposure: str | None = None
    squared_exposure: str | None = None
    # For surveys.
    strata: str | None = None
    fpc: str | float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name not in ("trials", "auxiliary", "fpc") and not isinstance(value, str | None):
                kind = (
                    "text"
                    if name in ("formula", "family", "inflation", "side")
                    else "a column's name"
                )
                raise TypeError(f"{name}= must be {kind}, not {type(value).__name__}.")

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that it names outside its formulas."""
        named = (
            *(self.censored, self.uncensored, self.upper, self.trials, self.exposure),
            *(self.suspected, *self.auxiliary, self.cluster, self.weights, self.validated),
            *(self.subjects, self.validated_exposure, self.squared_exposure, self.strata, self.fpc),
        )
        return tuple(name for name in named if isinstance(name, str))
