"""Run the studies, or the groups of them that the arguments name, and write their results.

Finished replicates are kept in build/studies, so a run can be stopped and started again. Delete
that folder after a change to the package.
"""

import sys
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd

import bayescens as bc
from benchmarks.reproduce.cases import CASES, Case

RESULTS, LEDGERS = Path("benchmarks/results"), Path("build/studies")
_ORACLE_ROWS = 15_000


def _variance_accuracy(case: Case, study: bc.Study) -> pd.DataFrame:
    """Compare each standard error with that of one very large sample, as Bousselmi does."""
    data = getattr(bc.simulate, case.design)(**case.settings | {"n": _ORACLE_ROWS}, seed=0)
    n, rows = case.settings["n"], []
    for label, recipe in case.methods.items():
        options = {name: value for name, value in recipe.items() if name != "model"}
        model = bc.Model(data=data, **data.attrs["model"] | recipe.get("model", {}))
        oracle = model.fit(**options, seed=0, progressbar=False).bse * np.sqrt(_ORACLE_ROWS / n)
        for term, se in study.estimates[study.estimates["method"] == label].groupby("term")["se"]:
            relative = 100 * (se / oracle[term] - 1).abs().mean()
            rows.append(
                (label, term, relative, n * np.sqrt(((se**2 - oracle[term] ** 2) ** 2).mean()))
            )
    return pd.DataFrame(rows, columns=["method", "term", "se_error", "variance_rmse"])


def run(case: Case) -> pd.DataFrame:
    """Return one study's table."""
    print(case.name, file=sys.stderr)
    study = bc.study(
        case.design,
        case.methods,
        case.replicates,
        settings=case.settings,
        seed=zlib.crc32(case.name.split("/", 1)[1].encode()),
        path=LEDGERS / f"{case.name.replace('/', '_')}.sqlite",
    )
    table = study.table
    if case.name.startswith("bousselmi"):
        table = table.merge(_variance_accuracy(case, study))
    return pd.concat({case.name: table}, names=["case"]).reset_index("case")


def main(groups: list[str]) -> None:
    """Run each group of studies, and write one file for it."""
    warnings.simplefilter("ignore", bc.BayescensWarning)  # the tables count them
    for folder in (RESULTS, LEDGERS):
        folder.mkdir(parents=True, exist_ok=True)
    for group in groups or dict.fromkeys(case.name.split("/")[0] for case in CASES):
        tables = [run(case) for case in CASES if case.name.split("/")[0] == group]
        pd.concat(tables).to_csv(RESULTS / f"{group}.csv", index=False, float_format="%.4g")


if __name__ == "__main__":
    main(sys.argv[1:])
