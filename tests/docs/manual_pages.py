"""The manual's pages, and running their examples.

A ``text`` block straight after a ``python`` block is what it prints. An image straight after
either is the last figure that it draws, or else the Graphviz drawing that it names ``graph``.
"""

import contextlib
import io
import re
import shlex
import textwrap
from dataclasses import dataclass
from pathlib import Path

import matplotlib.pyplot as plt

ROOT = Path(__file__).parents[2]
CONTENTS = ROOT / "docs" / "README.md"
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<shown>.*?)^```\n)?"
    r"(?:\n!\[[^\]]*\]\((?P<image>[^)]+\.png)\))?",
    re.MULTILINE | re.DOTALL,
)
_NUMBER = re.compile(r"(?<![\w.])(-?\d+\.\d+(?:e[-+]\d+)?)(?![\w.])")
_WIDTH = 100


@dataclass
class Example:
    """A block that has run: what the page shows for it, and what it gave."""

    shown: str | None
    span: tuple[int, int]
    image: Path | None
    printed: str
    figure: object


def read(page):
    return page.read_text(encoding="utf-8")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def _wrapped(text):
    """Wrap running text, and leave the columns of a table as they are."""
    lines = [line.rstrip() for line in text.splitlines()]
    fill = textwrap.TextWrapper(_WIDTH, break_on_hyphens=False, break_long_words=False).fill
    return "".join(f"{line if '  ' in line else fill(line)}\n" for line in lines)


def run_examples(page):
    """Run the page's blocks in order, in the current folder, and yield each."""
    text, namespace = read(page), {"__name__": "__main__"}
    for found in _EXAMPLE.finditer(text):
        # Padded, so that a traceback gives the page's own line numbers.
        code = "\n" * text.count("\n", 0, found.start("code")) + found["code"]
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, str(page), "exec"), namespace)
        image = page.parent / found["image"] if found["image"] else None
        figure = plt.gcf() if plt.get_fignums() else namespace.pop("graph", None)
        yield Example(
            found["shown"], found.span("shown"), image, _wrapped(printed.getvalue()), figure
        )
        plt.close("all")


def commands(page):
    """Yield the arguments of each command, but for the demo and those that need a scheduler."""
    for language, block in FENCE.findall(read(page)):
        for line in block.replace("\\\n", " ").splitlines() if language == "sh" else ():
            if re.match(r"bayescens (?!demo\b)", line) and "tcp://" not in line:
                yield shlex.split(line, comments=True)[1:]


def _last_digit(number):
    digits, _, exponent = number.partition("e")
    return 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))


def agrees(shown, printed):
    """Whether two outputs have the same words, and the same numbers to their last digit.

    A posterior's draws differ between processors. So a line that starts with ``bayes`` must end
    with an interval, and its numbers may differ by an eighth of that, or half a standard deviation.
    """
    lines = shown.splitlines(), printed.splitlines()
    if len(lines[0]) != len(lines[1]):
        return False
    for pair in zip(*lines, strict=True):
        ours, theirs = (_NUMBER.split(line) for line in pair)
        if [part.split() for part in ours[::2]] != [part.split() for part in theirs[::2]]:
            return False
        is_sampled = pair[0].split()[:1] == ["bayes"] and len(ours) > 4
        slack = (float(ours[-2]) - float(ours[-4])) / 8 if is_sampled else 0.0
        for a, b in zip(ours[1::2], theirs[1::2], strict=True):
            if abs(float(a) - float(b)) > slack + 1.001 * min(_last_digit(a), _last_digit(b)):
                return False
    return True
