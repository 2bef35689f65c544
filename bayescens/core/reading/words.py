"""The words that have a meaning in a cell: gaps, flags and numbers with something attached."""

import re

# Gaps in any column. The spelling is exact, since "Na" and "Nan" can be levels.
GAPS = frozenset({"", ".", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "<NA>"})
# Gaps among numbers or flags, in lower case. "None" and "-" are absent: they can mean zero.
GAPS_AMONG_NUMBERS = frozenset({"na", "n/a", "n.a.", "#n/a", "nan", "null", "#null!", "\\n"})
INFINITIES = frozenset(sign + word for sign in ("", "+", "-") for word in ("inf", "infinity"))

YES = frozenset({"1", "1.0", "yes", "true", "y", "t"})
# Single letters only go with their own words: F and N, or T and Y, can be distinct levels.
FLAG_CODINGS = (
    frozenset({"0", "1", "0.0", "1.0", "no", "yes", "false", "true"}),
    frozenset({"n", "y", "no", "yes"}),
    frozenset({"f", "t", "false", "true"}),
)

# Such as "(1.5)", "<0.05", "12 kg" or "3*".
NEAR_NUMBER = re.compile(r"[-+(<>≤≥=~'$€£ ]*[0-9][0-9.,]* ?(?:[-)*?%$€£]+|[^\W\d_]{1,6})?")
AMOUNT = re.compile(r"-?[$€£] ?-?[0-9][0-9., ]*|-?[0-9][0-9., ]*[%$€£]")
