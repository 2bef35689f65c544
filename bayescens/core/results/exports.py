"""A table as CSV, Markdown or LaTeX, in which every label stays plain text."""

import re
from numbers import Real

import pandas as pd

from bayescens.core.support.display import format_number

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After \\, a bracket would begin an optional argument, and a star another command.
    "[": "{[}",
    "*": "{*}",
}


def _defused(value: object) -> object:
    """Keep a spreadsheet from running a label as a formula."""
    is_formula = isinstance(value, str) and re.match(r"[\t\r]|\s*[=+\-@]", value)
    return f"'{value}" if is_formula else value


def to_csv(table: pd.DataFrame) -> str:
    """Write the numbers in full."""
    return table.map(_defused).rename(columns=_defused).to_csv(index=False, lineterminator="\n")


def _lines(table: pd.DataFrame) -> tuple[list[list[object]], list[bool]]:
    numeric = [table[name].dtype.kind in "iuf" for name in table]
    return [list(table.columns), *map(list, table.astype(object).itertuples(index=False))], numeric


def _one_line(value: object) -> str:
    return " ".join(str(value).split())


def to_markdown(table: pd.DataFrame) -> str:
    """Write a pipe table."""

    def cell(value: object) -> str:
        if isinstance(value, Real):
            return format_number(value)
        return re.sub(r"([\\`*_{}\[\]<>|!$~&#])", r"\\\1", _one_line(value))

    (head, *body), numeric = _lines(table)
    rule = ["---:" if is_number else "---" for is_number in numeric]
    rows = [list(map(cell, head)), rule, *(list(map(cell, row)) for row in body)]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def to_latex(table: pd.DataFrame) -> str:
    """Write a tabular that needs no package."""

    def cell(value: object) -> str:
        if isinstance(value, Real):
            return re.sub(r"^-", "$-$", format_number(value))
        return "".join(_LATEX.get(character, character) for character in _one_line(value))

    rows, numeric = _lines(table)
    head, *body = (" & ".join(map(cell, row)) + r" \\" for row in rows)
    columns = "".join("r" if is_number else "l" for is_number in numeric)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", head, r"\hline", *body, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])
