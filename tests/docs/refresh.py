"""Write the outputs, plots and generated tables into the pages named, or into all of them."""

import contextlib
import sys
import tempfile
from pathlib import Path

import matplotlib
from manual_pages import PAGES, agrees, name_of, read, run_examples
from manual_tables import with_fresh_tables


def refresh(page):
    text, changes = read(page), []
    if "```python" in text and ("```text" in text or ".png)" in text):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            for example in run_examples(page):
                if example.shown is not None and not agrees(example.shown, example.printed):
                    changes.append((*example.span, example.printed))
                if example.image and hasattr(example.figure, "pipe"):
                    example.image.write_bytes(example.figure.pipe("png"))
                elif example.image:
                    example.figure.savefig(example.image, dpi=110, metadata={"Software": None})
    for start, end, printed in reversed(changes):
        text = text[:start] + printed + text[end:]
    if (text := with_fresh_tables(text)) != read(page):
        page.write_text(text, encoding="utf-8")
        print(f"{name_of(page)} has changed: check that its words still hold.")


if __name__ == "__main__":
    matplotlib.use("Agg")
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        refresh(page)
