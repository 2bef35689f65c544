"""The words that have a meaning in a cell: gaps, flags and numbers with something attached."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

# Gaps in any column. The spelling is exact, since "Na" and "Nan" can be levels.
GAPS = frozenset({"", ".", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "<NA>"})
# Gaps among numbers or flags, in lower case. "None" and "-" are absent: they can mean zero.
GAPS_AMONG_NUMBERS = frozenset({"na", "n/a", "n.a.", "#n/a", "nan", "null", "#null!", "\\n"})
INFINITIES = frozenset(sign + word for sign in ("", "+", "-") for word in ("inf", "infinity"))

PAIRS = (("no", "yes"), ("false", "true"), ("n", "y"), ("f", "t"), ("0", "1"), ("0.0", "1.0"))
ANSWERS = {word: meaning for pair in PAIRS for meaning, word in enumerate(pair)}
YES = frozenset(yes for _, yes in PAIRS)
# Single letters only go with their own words: F and N, or T and Y, can be distinct levels.
FLAG_CODINGS = (
    frozenset({"0", "1", "0.0", "1.0", "no", "yes", "false", "true"}),
    frozenset({"n", "y", "no", "yes"}),
    frozenset({"f", "t", "false", "true"}),
)

# Such as "(1.5)", "<0.05", "12 kg" or "3*".
NEAR_NUMBER = re.compile(r"[-+(<>≤≥=~'$€£ ]*[0-9][0-9.,]* ?(?:[-)*?%$€£]+|[^\W\d_]{1,6})?")
AMOUNT = re.compile(r"-?[$€£] ?-?[0-9][0-9., ]*|-?[0-9][0-9., ]*[%$€£]")


def _word(level: object) -> str:
    return str(level).strip().lower()


def answers(levels: Iterable[Any]) -> dict[Any, int]:
    """Return 0 or 1 for each level that spells no or yes, or nothing if it is no such column."""
    words = {level: _word(level) for level in levels}
    seen = set(words.values())
    known, others = seen & set(ANSWERS), seen - set(ANSWERS)
    if {ANSWERS[word] for word in known} != {0, 1}:
        return {}
    if others and (not {"no", "yes"} <= seen or any(c.isdigit() for c in "".join(others))):
        return {}
    # A letter needs its partner or its word: N beside 0 and 1 may be a stage, and F a sex.
    has_words = bool(seen & {*PAIRS[0], *PAIRS[1]})
    for letters, spelled in ((PAIRS[2], PAIRS[0]), (PAIRS[3], PAIRS[1])):
        is_paired = set(letters) <= seen and (has_words or not {"n", "f"} <= seen)
        if seen & set(letters) and not (is_paired or (seen & set(spelled) and not others)):
            return {}
    return {level: ANSWERS[word] for level, word in words.items() if word in known}


def one_spelling(counts: Mapping[Any, int]) -> tuple[str, str]:
    """Choose how to write no and yes, from the rows that each spelling has. No sorts first."""
    by_use = sorted(counts, key=lambda level: (-counts[level], str(level)))
    spellings = {_word(level): str(level).strip() for level in reversed(by_use)}
    uses = {pair: sum(n for level, n in counts.items() if _word(level) in pair) for pair in PAIRS}
    # Digits come last, since they would be taken for numbers.
    pair = max(PAIRS, key=lambda pair: (uses[pair] > 0 and pair[0].isalpha(), uses[pair]))
    no, yes = (spellings.get(word, word) for word in pair)
    return (no, yes) if no < yes else pair
