"""The analyses that several jobs share."""

from typing import Any

MODELS: dict[str, dict[str, Any]] = {
    "censored": {"formula": "y ~ x2 + x3 + x4 + x5", "family": "poisson", "censored": "censored"},
    "zib": {
        "formula": "z ~ x2 + x3 + x4 + x5 + x6",
        "family": "zib",
        "trials": "m",
        "inflation": "~ x2 + x6 + w4",
    },
}
ALL_FLAGS = MODELS["censored"] | {"censored": "censored_full"}
# Both working models of Bousselmi, Dupuy and Karoui.
LINEAR = "~ x2 + x3 + x4 + x5 + y"
