"""Each sentence of ``describe`` is true of the fit at hand."""

import re
from html import escape

import numpy as np
import pandas as pd
import pytest
from helpers import DATA
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from spread import SPREAD, model, table

import bayescens as bc
from bayescens.core.results.description import REFERENCES

pytestmark = pytest.mark.filterwarnings("ignore::bayescens.BayescensWarning")

QUICK = {"draws": 8, "tune": 30, "chains": 1}
MODELS = {
    **SPREAD,
    "survey": (model("real ~ x", "normal", "x", strata="b", cluster="site", weights="w"), {}),
    "counts, x lost": (model("count ~ x", "poisson", "x"), {}),
    "auxiliary, groups": (model("real ~ x + (1 | site)", "normal", "real", auxiliary="z"), {}),
    "finite": (model("real ~ x", "normal", fpc=400), {}),
}
STACKED, RANDOM, POOLED = "estimation of the working", "were missing at random", "Rubin's rules"
BOOTSTRAP = {"variance": "bootstrap", "resamples": 20}
CLASSIFIER = bc.Classifier(LogisticRegression())
FLAGS, X, Y = "poisson, flags lost", "normal, x lost", "normal, outcome lost"

# The model, the method, its options, what the paragraph must say, and what it must not.
CASES = [
    ("complete", "mi", {}, ["No value was missing", "maximum likelihood"], ["imputation", "seed"]),
    ("complete", "mi", {"variance": "rubin"}, ["from the inverse information"], [POOLED]),
    ("complete", "cut", QUICK, ["analysis was Bayesian", "1 chain of 8"], ["two stages", "each"]),
    ("known flags", "naive", {}, ["taken as exact"], ["independent of the count"]),
    ("left", "rc", {}, ["left-censored", "at most"], ["at least"]),
    ("bands", "ipw", {}, ["only a range"], ["flag"]),
    (
        "zib, x lost",
        "cc",
        {},
        ["zero followed ~ z", "given by m", "127 complete"],
        [RANDOM, STACKED],
    ),
    (FLAGS, "rc", {}, ["regression calibration", RANDOM, STACKED, "Bell"], ["mean score"]),
    (FLAGS, "mi", {}, ["from 3 completed", STACKED, "seed 1"], [POOLED, "Gibbs"]),
    (FLAGS, "mi", {"variance": "rubin"}, [POOLED, "inverse information", "Barnard"], ["sandwich"]),
    (
        FLAGS,
        "aipw",
        {"variance": "paper"},
        ["formula (Bousselmi", "normal distribution"],
        [STACKED],
    ),
    (FLAGS, "aipw", {"variance": "model"}, ["ignores the working models"], [STACKED]),
    (FLAGS, "aipw", {"imputation": CLASSIFIER}, ["LogisticRegression", "seed 1"], [STACKED]),
    (FLAGS, "ipw", {"variance": "hc3"}, ["HC3", "normal distribution"], ["Bell"]),
    (FLAGS, "ipw", {"small_sample": True}, ["HC1", "t distributions"], ["Bell"]),
    (FLAGS, "cc", {"variance": "paper"}, ["from the inverse information."], ["published"]),
    (FLAGS, "cut", QUICK | {"m": 4}, ["flags 4 times", "8 draws on each"], ["joint model"]),
    (X, "mi", {}, ["Gibbs", f"{POOLED}, applied to a sandwich estimator adjusted"], [STACKED]),
    (X, "ipw", {"variance": "paper"}, ["formula (Diallo"], []),
    (X, "ipw", {"variance": "paper", "selection": bc.Strata("b")}, ["a sandwich"], ["Diallo"]),
    (X, "aipw", BOOTSTRAP, ["20 bootstrap samples of rows", "seed 1"], ["sandwich"]),
    (Y, "rc", {}, ["mean score", "the outcome real"], ["calibration"]),
    (Y, "aipw", {"variance": "paper"}, ["formula (Qi"], []),
    (Y, "bayes", QUICK, ["completed the outcomes", "imputation model's priors"], ["joint model"]),
    ("outcome alone", "bayes", QUICK, ["added nothing"], ["working model", "bootstrap"]),
    ("outcome, strata", "bayes", QUICK, ["8 independent draws"], ["priors", "U-Turn"]),
    ("outcome, tilted", "aipw", {}, ["not at random", "+0.3"], [RANDOM]),
    ("outcome, tilted", "aipw", {"tilt": 0}, [RANDOM], ["not at random"]),
    ("every gap, tilted", "mi", {}, ["+0.3", "-0.4", "in b had no tilt"], [RANDOM]),
    ("a prior on the tilt", "bayes", QUICK, ["data could update"], [RANDOM]),
    ("censored, x lost", "mi", {}, ["given the covariates.", "hazard ~ "], ["the complete ones"]),
    (X, "bayes", QUICK, ["joint model"], ["jackknife", "empirical", "For imputing"]),
    (X, "bayes", QUICK | {"draws": 100}, ["jackknife over rows"], []),
    ("groups", "bayes", QUICK | {"draws": 100}, ["jackknife over groups"], []),
    (X, "mi", {"imputation": {"x": "empirical"}}, ["cumulative probit", "Liu"], ["upper tail"]),
    (
        "counts, x lost",
        "mi",
        {"imputation": {"count": "negbin"}},
        ["was the Poisson", "For imputing, the outcome followed the negative binomial"],
        [],
    ),
    ("every gap", "ipw", {}, ["product of those of showing", "capped"], ["Tchetgen", "Partly"]),
    ("outcome and x", "aipw", {}, ["product of those", "Partly observed rows"], []),
    ("auxiliary, groups", "bayes", QUICK, ["variable z informed", "a multiple"], ["added nothing"]),
    ("own priors", "bayes", QUICK, ["apart from Intercept ~ StudentT", "z ~ Laplace"], []),
    ("groups", "bayes", QUICK, ["random intercepts of site"], ["missing at random"]),
    ("suspected", "bayes", QUICK, ["independent Poisson", "exposure was t"], ["bootstrap"]),
    ("weights, flags", "rc", BOOTSTRAP, ["given by w", "samples of clusters"], ["strata"]),
    ("weights, x lost", "mi", {"variance": "rubin"}, ["to a sandwich", "clustering by site"], []),
    ("survey", "aipw", {}, ["strata (b)", "clustering by site", "t distributions"], ["finite"]),
    ("finite", "cc", {}, ["finite population"], ["strata"]),
    ("finite", "cc", BOOTSTRAP, [], ["finite population"]),
    ("totals", "aipw", {}, ["5,166 suspected", "379 (7.3%)", "138 of those"], ["leverage"]),
    ("totals", "aipw", {"variance": "short"}, ["short published formula"], []),
    ("totals", "mi", {}, [f"{POOLED}, applied to the inverse information"], []),
]


def fitted(name, method, **options):
    make, own = MODELS[name]
    return make().fit(
        method, **{"seed": 1, **({"m": 3} if method == "mi" else {}), **own, **options}
    )


def check_against_the_fit(fit):
    """Hold the paragraph to what the fit's public members say."""
    paragraph, *references = filter(None, fit.describe().splitlines())
    cited = re.findall(r"\(([A-Z][\w .]+ \d{4})\)", paragraph)
    assert references == [REFERENCES[short] for short in sorted(set(cited))]
    assert not re.search(r"\bNone\b|\bnan\b|  |\.\.", paragraph)
    assert all(working.formula in paragraph for working in fit.working_models.values())
    assert f"bayescens {fit.versions['bayescens']}" in paragraph
    assert all(type(warning).__name__ in paragraph for warning in fit.warnings)
    assert ("warned" in paragraph) == bool(fit.warnings)
    summary = " ".join(str(fit).split())
    assert ("not at random" in paragraph) == (" Tilt " in summary)
    if hasattr(fit, "pvalues"):
        row = fit.table.iloc[0]
        if "normal distribution" in paragraph and np.isfinite(row.se):
            assert row.upper - row.estimate == pytest.approx(1.959964 * row.se)
        variance = summary.partition(" Variance ")[2].partition(" Intervals ")[0]
        assert ("adjusted for leverage (Bell" in paragraph) == ("Satterthwaite" in variance)
    return paragraph


@pytest.mark.parametrize(
    ("name", "method", "options", "said", "unsaid"), CASES, ids=[" ".join(c[:2]) for c in CASES]
)
def test_it_says_what_was_done_and_no_more(name, method, options, said, unsaid):
    paragraph = check_against_the_fit(fitted(name, method, **options))
    assert not [words for words in said if words not in paragraph], paragraph
    assert not [words for words in unsaid if words in paragraph], paragraph


def test_it_names_the_weights_of_gaps_that_follow_no_sequence():
    rng, n = np.random.default_rng(1), 3000
    (u, v, y), chance = rng.normal(size=(3, n)), rng.random(n)
    lacks_u, lacks_v = chance < 0.45 * expit(2 * v), chance > 1 - 0.45 * expit(2 * u)
    data = {"u": np.where(lacks_u, np.nan, u), "v": np.where(lacks_v, np.nan, v), "y": y}
    fit = bc.Model("y ~ u + v", pd.DataFrame(data), family="normal").fit("ipw")
    paragraph = check_against_the_fit(fit)
    assert "Each pattern of gaps had a logistic model" in paragraph
    assert "product" not in paragraph


def test_its_counts_are_those_of_the_data():
    data = table("x", "b", "flag", "capped")
    paragraph = fitted("every gap", "cc").describe()
    seen = data[data.capped.notna()]
    assert f"Of {seen.flag.count()} counts with a known" in paragraph
    assert f"flag, {seen.flag.sum():.0f} were right-censored" in paragraph
    incomplete = data[["x", "b", "flag", "capped"]].isna().any(axis=1)
    assert f"Of 160 rows, {incomplete.sum()} ({incomplete.mean():.1%}) lacked" in paragraph
    for name in ("x", "b", "capped"):
        assert f"{name} was missing in {data[name].isna().sum()} (" in paragraph


@pytest.mark.parametrize("path", sorted(DATA.glob("saved/spread-*.nc")), ids=lambda path: path.stem)
def test_the_fits_of_each_release_are_described_as_they_were_made(path):
    for fit in bc.load(path).fits.values():
        paragraph = check_against_the_fit(fit)
        if path.stem == "spread-0.1.0":  # which adjusted no variance for leverage
            assert "bayescens 0.1.0" in paragraph
            assert "Bell" not in paragraph


def test_it_survives_saving_and_is_in_the_report(tmp_path):
    data = table("x").rename(columns={"z": "<i>z"})
    fit = bc.Model("real ~ x + `<i>z`", data, family="normal").fit("aipw")
    fit.save(tmp_path / "fit.nc")
    assert bc.load(tmp_path / "fit.nc").describe() == fit.describe()
    bc.report(fit, tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert all(escape(line) in page for line in fit.describe().splitlines())
    assert "<i>" not in page
