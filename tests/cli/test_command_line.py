"""The command line."""

import io
import json
import re
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, EXPECTED, LINEAR, reference

import bayescens as bc
from bayescens.cli import main

CENSORED = [
    str(DATA / "censored.csv"),
    "y ~ x2 + x3 + x4 + x5",
    "--family",
    "poisson",
    "--censored",
    "censored",
]


@pytest.fixture
def run(capsys):
    def call(*arguments):
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return call


def test_fit_in_each_format(run):
    command = ["fit", *CENSORED, "--method", "aipw", "--imputation", LINEAR, "--selection", LINEAR]
    expected = EXPECTED["censored"]["aipw"]["params"]
    assert run(*command)[::2] == (0, "")
    assert f"{expected[0]:.4f}" in run(*command)[1]
    np.testing.assert_allclose(
        pd.read_csv(io.StringIO(run(*command, "--format", "csv")[1])).estimate, expected, atol=1e-5
    )
    np.testing.assert_allclose(
        [row["estimate"] for row in json.loads(run(*command, "--format", "json")[1])["table"]],
        expected,
        atol=1e-5,
    )


def test_a_file_as_people_save_it_gives_the_same_fit(run, tmp_path):
    data = reference("censored").assign(note="see chart")
    data["censored"] = data.censored.map({1: " Yes", 0: "no"}).fillna("-99")
    text = data.to_csv(sep=";", decimal=",", index=False)
    (tmp_path / "export.csv").write_text("Visits, final version\n\n" + text, encoding="utf-16")
    options = ["--method", "rc", "--format", "csv"]
    assert (
        run("fit", tmp_path / "export.csv", *CENSORED[1:], *options, "--missing", "-99")[1]
        == run("fit", *CENSORED, *options)[1]
    )


def test_a_stray_word_matters_only_in_a_column_that_is_used(run, tmp_path):
    data = reference("censored").astype({"x5": object})
    data.loc[3, "x5"] = "refused"
    data.to_csv(tmp_path / "data.csv", index=False)
    status, _, error = run("fit", tmp_path / "data.csv", *CENSORED[1:], "--method", "cc")
    assert status == 2
    assert "refused" in error
    assert bc.Model("y ~ x4", tmp_path / "data.csv", family="negbin").fit("cc").nobs == 500


def test_compare_writes_its_files_and_keeps_warnings_off_the_table(run, tmp_path):
    files = {
        flag: tmp_path / name
        for flag, name in (("--report", "r.html"), ("--save", "s.nc"), ("--plot", "p.png"))
    }
    options = [
        "--method",
        "bayes",
        "cc",
        "--draws",
        50,
        "--seed",
        1,
        "--priors",
        "x2=Normal(0, 0.001)",
        "--format",
        "csv",
    ]
    status, out, error = run(
        "compare", *CENSORED, *options, *(x for pair in files.items() for x in pair)
    )
    table = pd.read_csv(io.StringIO(out))
    assert status == 0
    assert abs(table.estimate[1]) < 0.002
    assert "bayescens: warning: [bayes] The effective sample size" in error
    assert "Left out: 184" in error
    np.testing.assert_allclose(bc.load(files["--save"]).table.estimate, table.estimate)
    assert all(path.stat().st_size > 10_000 for path in files.values())


def test_sensitivity_on_totals_with_a_tipping_point(run, tmp_path):
    bc.datasets.influenza().to_csv(tmp_path / "flu.csv", index=False)
    model = [
        tmp_path / "flu.csv",
        "positive ~ vaccine + age",
        "--suspected",
        "visits",
        "--validated",
        "cultured",
        "--exposure",
        "children",
    ]
    found = json.loads(
        run(
            "sensitivity",
            *model,
            "--method",
            "aipw",
            "--tilt",
            -1,
            0,
            4,
            "--tipping-point",
            "vaccine",
            "--null",
            -0.85,
            "--format",
            "json",
        )[1]
    )
    assert 0 < found["tipping_point"] < 4
    assert {row["tilt"] for row in found["table"]} == {-1, 0, 4}
    out = run(
        "sensitivity",
        *model,
        "--method",
        "ipw",
        "--selection",
        "cells=default",
        "--selection",
        "ages=Strata(age)",
        "--format",
        "csv",
    )[1]
    assert set(pd.read_csv(io.StringIO(out)).scenario) == {"cells", "ages"}
    priors = ["--priors", "sceptical/vaccine=Normal(0, 0.05)", "--seed", 1, "--format", "csv"]
    table = pd.read_csv(io.StringIO(run("sensitivity", *model, *priors)[1])).query(
        "term == 'vaccine'"
    )
    assert table.estimate.iloc[0] < -1 < -0.2 < table.estimate.iloc[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "absent.csv", "y ~ x", "--family", "poisson"], "absent.csv"),
        (["fit", *CENSORED[:2]], "--family"),
        (["fit", *CENSORED, "--method", "best"], "no method 'best'"),
        (["fit", *CENSORED, "--seed", "x"], "invalid int"),
        (["fit", *CENSORED, "--sed", "1"], "unrecognized"),
        (["fit", CENSORED[0], "y ~ x9", *CENSORED[2:]], "no column 'x9'"),
        (["fit", CENSORED[0], "y ~ eval(x2)", *CENSORED[2:]], "cannot call eval"),
        (["fit", *CENSORED, "--method", "ipw", "--selection", "Strata(open('x'))"], "Cannot read"),
        (["fit", *CENSORED, "--report", CENSORED[0]], "overwrite the input"),
        (["fit", *CENSORED, "--report", "no/such/folder.html"], "no folder"),
        (["study", "nothing", "--method", "cc"], "no design"),
        ([], "required"),
    ],
)
def test_bad_input_gives_one_line(run, arguments, message):
    status, out, error = run(*arguments)
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert error.startswith("bayescens: error: ")
    assert message in error


def test_study_with_a_design_from_a_file(run, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import bayescens as bc\n\ndef design(n, seed):\n"
        "    return bc.simulate.biased_sample(n, seed=seed)\n"
    )
    options = [
        "--method",
        "cc",
        "ipw",
        "--replicates",
        6,
        "--set",
        "n=300",
        "--option",
        "selection=~ log(x)",
        "--seed",
        1,
        "--workers",
        1,
        "--format",
        "csv",
    ]
    own = run("study", f"{tmp_path}/mine.py:design", *options)[1]
    assert own == run("study", "biased_sample", *options)[1]
    assert pd.read_csv(io.StringIO(own)).fitted.tolist() == [6] * 4


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_during_sampling_stops_and_leaves_no_file(tmp_path):
    script = (
        "import signal, sys; from bayescens.cli import main;"
        "from bayescens.models import compatibility as c;"
        "signal.signal(signal.SIGINT, signal.default_int_handler); build = c.nutpie_model;"
        "c.nutpie_model = lambda *a: "
        "(print('sampling', file=sys.stderr, flush=True), build(*a))[1];"
        "sys.exit(main())"
    )
    command = [
        sys.executable,
        "-c",
        script,
        "fit",
        *CENSORED,
        "--tune",
        "5000000",
        "--report",
        tmp_path / "r.html",
    ]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            assert process.stderr.readline() == "sampling\n"
            time.sleep(1)
            process.send_signal(signal.SIGINT)
            out, error = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, out, error) == (130, "", "bayescens: stopped: interrupted\n")
    assert not list(tmp_path.iterdir())


def test_warnings_about_the_file_reach_the_report_and_the_json(run, tmp_path):
    rows = "".join(f"{i % 4},{'né' if i % 3 else 'nul'}\n" for i in range(30))
    (tmp_path / "old.csv").write_bytes(f"y,group\n{rows}".encode("cp1252"))
    options = ["--family", "poisson", "--method", "cc", "--format", "json"]
    page = tmp_path / "page.html"
    status, out, error = run("fit", tmp_path / "old.csv", "y ~ group", *options, "--report", page)
    assert status == 0
    assert error.count("cp1252") == 1
    assert "cp1252" in json.loads(out)["warnings"][0]["message"]
    assert "cp1252" in page.read_text(encoding="utf-8")


def test_a_survey_design(run, tmp_path):
    data = reference("censored").assign(h=np.arange(500) % 5, size=400)
    data.to_csv(path := tmp_path / "survey.csv.gz", index=False)
    command = ["fit", path, "x2 ~ x4", "--family", "gaussian", "--method", "cc", "--format", "csv"]

    def errors(*flags):
        status, out, error = run(*command, "--variance", "sandwich", *flags)
        assert status == 0, error
        return pd.read_csv(io.StringIO(out)).se

    expected = bc.Model("x2 ~ x4", data, family="normal", strata="h").fit("cc", variance="sandwich")
    np.testing.assert_allclose(errors("--strata", "h"), expected.bse, rtol=1e-6)
    # A quarter of each stratum was sampled.
    finite = errors("--strata", "h", "--fpc", "size")
    np.testing.assert_allclose(finite, 0.75**0.5 * expected.bse, rtol=1e-6)
    np.testing.assert_allclose(errors("--fpc", 2000), errors("--fpc", 0.25))
    np.testing.assert_allclose(errors("--fpc", 2000), 1.5**0.5 * errors("--fpc", 1000), rtol=1e-6)


def test_the_flags_that_a_warning_of_a_missing_code_names(run, tmp_path):
    age = np.where(np.arange(500) % 50, 20 + np.arange(500) % 61, -99)
    reference("censored").assign(**{"my age": age}).to_csv(path := tmp_path / "a.csv", index=False)
    command = ["fit", path, "x2 ~ `my age`", "--family", "normal", "--method", "cc"]
    command += ["--format", "json"]
    _, out, error = run(*command, "--save", tmp_path / "fit.nc", "--report", tmp_path / "r.html")
    assert error.count("has -99 in 10 rows") == 1
    assert [doubt["kind"] for doubt in json.loads(out)["warnings"]] == ["DataWarning"]
    assert "has -99" in str(bc.load(tmp_path / "fit.nc").warnings[0])
    assert (tmp_path / "r.html").read_text(encoding="utf-8").count('class="warning"') == 1
    for flag, rows in zip(re.findall(r"--missing '(.*?)'", error), (490, 500), strict=True):
        _, out, error = run(*command, "--missing", flag)
        assert (json.loads(out)["fits"]["cc"]["nobs"], error) == (rows, "")


def test_a_label_that_the_terminal_cannot_show_loses_no_result(tmp_path, monkeypatch):
    rows = "".join(f"{i % 4},{'Łódź' if i % 3 else 'Bern'}\n" for i in range(30))
    (path := tmp_path / "a.csv").write_text(f"y,town\n{rows}", encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), "ascii"))
    assert main(["fit", str(path), "y ~ town", "--family", "poisson", "--method", "cc"]) == 0
    assert rb"town[T.\u0141\xf3d\u017a]" in written.getvalue()


def test_the_robust_variance_is_the_default(run):
    command = ["fit", *CENSORED, "--method", "cc", "--format", "csv"]
    default, robust, plain = (
        run(*command, *flags)[:2]
        for flags in ([], ["--variance", "robust"], ["--variance=sandwich"])
    )
    assert robust[0] == plain[0] == 0
    assert default == robust != plain
