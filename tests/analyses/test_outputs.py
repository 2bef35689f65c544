"""Displays, plots, exports and the report."""

import io
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from helpers import BRIEF, SHORT_CHAINS, influenza, reference, reference_model, reference_posterior

import bayescens as bc

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS)

HOSTILE = ["=1+1", "<script>alert(1)</script>", r"$\bad{_$ & 50%|"]


@pytest.fixture(scope="module")
def awkward():
    data = reference("censored").rename(columns=dict(zip(["x2", "x3", "x4"], HOSTILE, strict=True)))
    formula = (
        "y ~ x5 + " + " + ".join(f"`{name}`" for name in HOSTILE if "\\" not in name) + " + label"
    )
    data["label"] = np.where(data[HOSTILE[2]] > 0, HOSTILE[2], "#first")
    model = reference_model("censored", data, formula=formula, family="negbin")
    return bc.compare(model, ["bayes", "cc", "mi", "aipw"], **BRIEF, m=5)


def test_a_summary_says_what_was_missing_and_which_models_were_used():
    text = " ".join(str(reference_model("censored").fit("aipw", selection="~ y")).split())
    for part in (
        "flag censored in 184 rows",
        "Selection P(complete) ~ y (logistic)",
        "Imputation P(censored)",
        "largest weight",
        "stacked sandwich",
    ):
        assert part in text
    assert "x2 ~ Normal(mu=0" in str(reference_posterior("censored"))
    assert "bayes, cut, naive, cc, rc, mi, ipw, aipw" in str(reference_model("censored"))


def test_a_comparison_reports_failures_and_disagreement():
    with pytest.warns(bc.ComparisonWarning, match=r"\[rc\] failed"):
        result = bc.compare(reference_model("validation"), ["rc", "ipw"], variance="paper")
    assert list(result.table) == ["method", "term", "estimate", "se", "lower", "upper"]
    assert list(result.fits) == ["ipw"]
    model = influenza()
    fits = {
        "bayes": model.fit(priors={"vaccine": bc.Prior("Normal", sigma=0.1)}, **BRIEF),
        "aipw": model.fit("aipw"),
    }
    with pytest.warns(bc.ComparisonWarning, match="differ by up to.*'vaccine'"):
        bc.compare(fits)


def test_labels_stay_text_in_exports(awkward, tmp_path):
    table = pd.read_csv(io.StringIO(awkward.to_csv(tmp_path / "t.csv")), dtype=str)
    assert (tmp_path / "t.csv").read_text(encoding="utf-8") == awkward.to_csv()
    assert "'=1+1" in set(table.term)
    assert [float(text) for text in table.estimate] == awkward.table.estimate.tolist()
    assert r"\$\textbackslash{}bad\{\_\$ \& 50\%\textbar{}" in awkward.to_latex()
    lines = awkward.to_markdown().splitlines()
    assert {line.replace(r"\|", "").count("|") for line in lines} == {7}
    assert r"\<script\>" in awkward.to_markdown()


def test_the_report_is_self_contained_and_complete(awkward, tmp_path):
    class Page(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.append((tag, dict(attributes)))

        def handle_data(self, data):
            text.append(data)

    tags, text = [], []
    bc.report(awkward, tmp_path / "out.html")
    Page().feed((tmp_path / "out.html").read_text(encoding="utf-8"))
    assert not {"script", "link", "a"} & {tag for tag, _ in tags}
    sources = [attributes["src"] for _, attributes in tags if "src" in attributes]
    assert len(sources) >= 6
    assert all(source.startswith("data:image/png") for source in sources)
    for part in (
        HOSTILE[1],
        "flag censored in 184 rows",
        "Normal(mu=0",
        "r_hat",
        "seed=1",
        f"bayescens {bc.__version__}",
        "nutpie",
    ):
        assert part in "".join(text)


def test_the_forest_plot_draws_the_table(awkward):
    figure = awkward.plot()
    figure.savefig(io.BytesIO())  # a label read as mathematics would fail here
    drawn = [line.get_xdata() for line in figure.axes[1].lines if len(line.get_xdata()) == 2][:4]
    np.testing.assert_allclose(drawn, awkward.table.query("term == 'x5'")[["lower", "upper"]])
    with pytest.raises(ValueError, match="no term"):
        awkward.plot("x9")


def test_plots_show_the_numbers_of_the_fit():
    data, posterior, weighted = (
        reference("zib"),
        reference_posterior("zib"),
        reference_model("zib").fit("ipw"),
    )
    lacking = data.x4.isna().sum()

    def bars(figure, panel=0):
        figure.savefig(io.BytesIO())
        return np.array([bar.get_height() for bar in figure.axes[panel].patches])

    assert (
        f"{lacking} rows"
        in [label.get_text() for label in bc.plots.missingness(weighted).axes[0].get_yticklabels()][
            1
        ]
    )
    assert bars(bc.plots.weights(weighted)).sum() == len(data) - lacking
    np.testing.assert_allclose(
        bars(bc.plots.predictive(posterior, 50))[:5], np.bincount(data.z)[:5]
    )
    np.testing.assert_allclose(
        bars(bc.plots.rootogram(posterior, 4)), -np.sqrt(np.bincount(data.z)[:5])
    )
    assert len(bc.plots.imputations(posterior, 7).axes[0].lines) == 7
    assert len(bc.plots.traces(posterior).axes) == 10
    np.testing.assert_allclose(
        bc.plots.residuals(posterior).axes[0].lines[0].get_ydata(),
        np.sort(posterior.quantile_residuals()),
    )
    selection = weighted.working_models["selection"]
    np.testing.assert_allclose(
        bc.plots.calibration(selection).axes[0].lines[1].get_ydata(),
        selection.calibration().observed,
    )
    np.testing.assert_allclose(
        bc.plots.selection(weighted, "x6").axes[0].lines[2].get_ydata(),
        data.x4.notna().groupby(data.x6).mean(),
    )
    curve = bc.sensitivity(reference_model("censored"), "aipw", tilt=[0, 1])
    np.testing.assert_allclose(
        curve.plot("x2").axes[0].lines[0].get_ydata(),
        [fit.params["x2"] for fit in curve.fits.values()],
    )


@pytest.mark.parametrize("name", ["z", "t", "df", "r_hat", "ess_bulk", "method", "term", "tilt"])
def test_a_covariate_may_share_its_name_with_a_column_of_the_results(name):
    data = reference("censored").rename(columns={"x4": name})
    model = reference_model("censored", data, formula=f"y ~ x2 + x3 + x5 + {name}")
    shown = f"{model.fit('aipw').params[name]:.3f}"[:-1]
    for result in (bc.compare(model, ["cc", "aipw"]), bc.sensitivity(model, "aipw", tilt=[0, 1])):
        assert shown in str(result)
        assert shown in result._repr_html_()


def test_chained_imputation_reports_its_flag_model_as_a_hazard():
    data = reference("censored")
    data.loc[::7, "x3"] = np.nan
    fit = reference_model("censored", data).fit("mi", m=3, seed=1)
    assert str(fit.working_models["censoring"]).startswith("censoring hazard ~")
