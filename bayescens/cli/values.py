"""Reading working models and priors from a flag's text. Nothing in it is run as code."""

import ast
import re
from collections.abc import Sequence
from typing import Any

from bayescens.core.families.prior import POSITIVE_PRIORS, REAL_PRIORS, Prior
from bayescens.core.plan.working import WORKING_MODELS, Classifier

_MODELS = {kind.__name__: kind for kind in WORKING_MODELS if kind is not Classifier}
_PRIORS = REAL_PRIORS | POSITIVE_PRIORS


def _literal(node: ast.expr) -> Any:
    return node.id if isinstance(node, ast.Name) else ast.literal_eval(node)


def read_value(text: str) -> Any:
    """Read a number, ``Strata(a, z)``, ``Normal(0, 1)`` or ``default``; keep any other text."""
    text = text.strip()
    name = text.partition("(")[0].removeprefix("bc.")
    if text == "default":
        return None
    if name not in _MODELS | _PRIORS:
        for number in (int, float):
            try:
                return number(text)
            except ValueError:
                continue
        return text
    try:
        call: Any = ast.parse(text if "(" in text else f"{text}()", mode="eval").body
        values, named = (
            [*map(_literal, call.args)],
            {item.arg: _literal(item.value) for item in call.keywords},
        )
    except (SyntaxError, ValueError, AttributeError):
        raise ValueError(
            f"Cannot read {text!r}. Write it as in Strata(a, z), Additive('~ x') or Normal(0, 1)."
        ) from None
    if name in _MODELS:
        return _MODELS[name](*values, **named)
    if len(values) not in (0, len(_PRIORS[name])):
        raise ValueError(f"Give all of {', '.join(_PRIORS[name])} in {text!r}, or name them.")
    return Prior(name, **dict(zip(_PRIORS[name], values, strict=False)), **named)


def read_option(flag: str, texts: Sequence[str] | None) -> Any:
    """Read a flag that is given once as VALUE, or any number of times as NAME=VALUE."""
    if not texts:
        return None
    pairs = [
        re.fullmatch(r"([^=~(]+|[^=~]*[^=~(]\)[^=~(]*)=(.*)", text, re.DOTALL) for text in texts
    ]
    if len(texts) == 1 and pairs[0] is None:
        return read_value(texts[0])
    if not all(pairs) or len({pair[1].strip() for pair in pairs if pair}) < len(pairs):
        raise ValueError(f"When --{flag} is repeated, give each its own name, as NAME=VALUE.")
    return {pair[1].strip(): read_value(pair[2]) for pair in pairs if pair}
