"""The commands and their flags, which are the Python interface's arguments."""

import argparse
import re
from typing import Any, NoReturn

from bayescens import simulate
from bayescens.cli import commands, demo, imputing
from bayescens.core.families.records import FAMILIES
from bayescens.core.support.version import __version__

_FORMATS = "CSV, Excel, R, Stata, SPSS, SAS, Parquet or Feather; may be compressed"
_WORKING = "a formula, or such as Strata(a, z), Known(p) or Additive; repeat as NAME=VALUE"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today could become ambiguous in a later release.
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that -1,0,1 is a value

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"bayescens: error: {message} (see {self.prog} --help)\n")


def parser() -> argparse.ArgumentParser:
    """Build the parser. Each command sets ``run``."""
    top = _Parser(prog="bayescens", description="Regression on incomplete data, by both schools.")
    top.add_argument("--version", action="version", version=f"bayescens {__version__}")
    choices = top.add_subparsers(required=True, metavar="COMMAND", parser_class=_Parser)

    def command(run: Any) -> argparse.ArgumentParser:
        own = choices.add_parser(run.__name__, help=run.__doc__, description=run.__doc__)
        own.set_defaults(run=run)
        return own

    for run in (commands.fit, commands.compare, commands.sensitivity):
        own = command(run)
        _add_model(own)
        _add_fitting(own, run)
        _add_output(own, kept=True)
    _add_imputing(command(imputing.impute))
    _add_study(own := command(commands.study))
    _add_output(own, kept=False)
    own = command(demo.demo)
    own.add_argument("--plot", default="bayescens-demo.png", help="where to write the forest plot")
    own.add_argument("--seed", type=int, default=1)
    return top


def _add_model(own: argparse.ArgumentParser) -> None:
    own.add_argument("file", metavar="FILE", help=_FORMATS)
    own.add_argument("formula", metavar="FORMULA", help='such as "visits ~ age + sex"')
    group = own.add_argument_group("the model")
    group.add_argument("--family", metavar="NAME", help=", ".join(FAMILIES))
    for flag, meaning in {
        "censored": "flags, 1 where censored",
        "uncensored": "flags, 1 where exact",
        "upper": "the top of each count's band",
        "exposure": "multiplies the rate",
        "suspected": "suspected events, which contain the true ones",
        "cluster": "clusters, for the variance",
        "weights": "sampling weights",
        "strata": "a survey's strata",
        "validated": "for a table of totals: the validated events, or subjects with --subjects",
        "subjects": "for per-stratum sums: the number of subjects",
        "validated-exposure": "for per-stratum sums",
        "squared-exposure": "for per-stratum sums",
    }.items():
        group.add_argument(f"--{flag}", metavar="COLUMN", help=meaning)
    group.add_argument("--side", choices=["right", "left"], help="of the censoring; right")
    group.add_argument("--trials", help="a column or a number")
    group.add_argument("--fpc", help="the population's size, or the fraction sampled; as --trials")
    group.add_argument("--inflation", metavar="FORMULA", help="of a structural zero")
    group.add_argument("--auxiliary", nargs="+", action="extend", metavar="COLUMN")
    _add_reading(own)


def _add_reading(own: argparse.ArgumentParser) -> None:
    group = own.add_argument_group("reading the file")
    group.add_argument(
        "--missing", nargs="+", action="extend", metavar="CODE", help="such as -99, or COLUMN=CODE"
    )
    group.add_argument("--sheet", metavar="NAME", help="a sheet, an R data frame or a zipped file")
    for flag in ("encoding", "separator", "decimal"):
        group.add_argument(f"--{flag}")
    group.add_argument("--header-row", type=int, metavar="N", help="counted from 1")


def _add_fitting(own: argparse.ArgumentParser, run: Any) -> None:
    group = own.add_argument_group("fitting")
    if run is commands.fit:
        group.add_argument(
            "--method",
            default="bayes",
            help="bayes (the default), cut, cc, naive, rc, mi, ipw or aipw",
        )
    else:
        usual = "all that apply" if run is commands.compare else "bayes"
        group.add_argument(
            "--method", "--methods", nargs="+", action="extend", help=f"by default {usual}"
        )
    group.add_argument("--imputation", action="append", metavar="MODEL", help=_WORKING)
    group.add_argument("--selection", action="append", metavar="MODEL", help="likewise")
    group.add_argument(
        "--censoring", action="append", metavar="FORMULA", help="of the joint model's hazard"
    )
    group.add_argument(
        "--priors",
        "--prior",
        action="append",
        metavar="NAME=PRIOR",
        help='such as "age=Normal(0, 1)"',
    )
    group.add_argument(
        "--tilt", nargs="+", help="a number, a prior, or for sensitivity a list; or COLUMN=VALUE"
    )
    group.add_argument("--variance", metavar="KIND", help="such as robust, sandwich or bootstrap")
    for flag in ("assume", "latent"):
        group.add_argument(f"--{flag}")
    for flag in ("seed", "m", "thin", "resamples", "draws", "tune", "chains", "cores"):
        group.add_argument(f"--{flag}", type=int, metavar="N")
    group.add_argument("--target-accept", type=float, metavar="P")
    group.add_argument("--sampler", choices=["nutpie", "pymc"])
    group.add_argument("--small-sample", action="store_true", default=None)
    group.add_argument("--workers", help="processes, or a Dask scheduler's address")
    if run is commands.sensitivity:
        group.add_argument(
            "--tipping-point", metavar="TERM", help="the tilt at which its interval reaches --null"
        )
        group.add_argument("--null", type=float, default=0.0)


def _add_imputing(own: argparse.ArgumentParser) -> None:
    own.add_argument("file", metavar="FILE", help=_FORMATS)
    _add_reading(own)
    group = own.add_argument_group("imputing")
    group.add_argument("--m", type=int, default=20, metavar="N", help="completed tables; 20")
    for flag in ("seed", "thin"):
        group.add_argument(f"--{flag}", type=int, metavar="N")
    group.add_argument(
        "--imputation", action="append", metavar="COLUMN=MODEL", help="a family or a formula"
    )
    group.add_argument(
        "--exclude", nargs="+", action="extend", metavar="COLUMN", help="neither imputed nor used"
    )
    group = own.add_argument_group("output")
    group.add_argument(
        "--output",
        metavar="FILE",
        help=f"{', '.join(imputing.WRITERS)}; with {{}} in its name, one file for each table. By "
        "default all are printed as one CSV, numbered in the column .imp",
    )
    group.add_argument(
        "--include-original", action="store_true", help="as table 0, which mice's as.mids needs"
    )
    group.add_argument("--no-progressbar", dest="progressbar", action="store_false")


def _add_study(own: argparse.ArgumentParser) -> None:
    own.add_argument(
        "design",
        metavar="DESIGN",
        help=f"{', '.join(simulate.__all__)}, or FILE.py:FUNCTION, which is run",
    )
    own.add_argument("--method", "--methods", nargs="+", action="extend", required=True)
    own.add_argument("--replicates", type=int, default=1000, metavar="N")
    own.add_argument(
        "--set",
        action="append",
        metavar="NAME=VALUE",
        help="an argument of the design, such as n=1000",
    )
    own.add_argument(
        "--option",
        action="append",
        metavar="NAME=VALUE",
        help="an option, for the methods that take it",
    )
    own.add_argument("--seed", type=int, metavar="N")
    own.add_argument(
        "--workers", default="-1", help="processes (all cores), or a Dask scheduler's address"
    )
    own.add_argument("--path", metavar="FILE", help="keeps the finished replicates, to resume from")


def _add_output(own: argparse.ArgumentParser, kept: bool) -> None:
    group = own.add_argument_group("output")
    group.add_argument(
        "--format", choices=["text", "csv", "json", "markdown", "latex"], default="text"
    )
    group.add_argument("--plot", metavar="FILE", help="write the plot, as .png, .pdf or .svg")
    if kept:
        group.add_argument("--report", metavar="FILE", help="write a self-contained HTML page")
        group.add_argument("--save", metavar="FILE", help="write a netCDF file for bayescens.load")
    group.add_argument("--no-progressbar", dest="progressbar", action="store_false")
