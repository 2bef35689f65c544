"""Running the peers that are written in R."""

import shutil
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks.speed.report import AbsentPeerError
from benchmarks.speed.timing import output_of

_PEERS = Path(__file__).parent / "peers"


@cache
def versions() -> dict[str, str]:
    """Return the versions of R and of those of its peers that load."""
    if not shutil.which("Rscript"):
        return {}
    lines = output_of(["Rscript", str(_PEERS / "versions.R")]).splitlines()
    return dict(line.split() for line in lines)


def require(package: str) -> None:
    """Raise `AbsentPeerError` unless R can load the package."""
    if package not in versions():
        raise AbsentPeerError(f"R's {package}")


def run(script: str, data: pd.DataFrame, *arguments: int) -> tuple[float, pd.DataFrame]:
    """Return the seconds that a script reports for its own work, and the table that it writes."""
    with TemporaryDirectory() as folder:
        source, answer = Path(folder, "data.csv"), Path(folder, "answer.csv")
        data.to_csv(source, index=False, na_rep="NA")
        printed = output_of(["Rscript", *map(str, (_PEERS / script, source, answer, *arguments))])
        return float(printed.split()[-1]), pd.read_csv(answer)
