"""Simulation studies: their figures, their workers, and resuming them."""

import inspect
import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import saved_studies
from helpers import finished
from scipy import stats

import bayescens as bc


def normal_mean(seed, n=30, fail=False):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"y": rng.normal(2, 3, n)})
    if fail and rng.random() < 0.3:
        frame["y"] = np.inf
    frame.attrs = {"truth": {"Intercept": 2.0}, "model": {"formula": "y ~ 1", "family": "normal"}}
    return frame


def test_the_figures_match_theory_within_their_own_errors():
    result = bc.study(normal_mean, ["cc"], 1000, seed=1, workers=1)
    row, sd = result.table.iloc[0], 3 / np.sqrt(30)
    unit = sd / np.sqrt(29)  # the standard error is this times a chi variable
    for name, expected in {
        "bias": 0,
        "sd": sd,
        "rmse": sd,
        "mean_se": unit * stats.chi.mean(29),
        "coverage": 0.95,
    }.items():
        assert abs(row[name] - expected) < 3.5 * row[f"{name}_mcse"]
    errors = [sd, sd / np.sqrt(2), sd / np.sqrt(2), unit * stats.chi.std(29)] / np.sqrt(1000)
    np.testing.assert_allclose(
        row[["bias_mcse", "sd_mcse", "rmse_mcse", "mean_se_mcse"]].astype(float), errors, rtol=0.15
    )
    assert result.plot().axes[0].lines[1].get_xdata()[0] == row.coverage
    assert len(result.plot_qq().axes[0].lines[0].get_xdata()) == 1000


def test_failed_fits_are_counted_and_slips_are_not_taken_for_failures():
    with pytest.warns(bc.ComparisonWarning, match="Some fits failed"):
        result = bc.study(normal_mean, ["cc"], 40, settings={"fail": True}, seed=1, workers=1)
    row = result.table.iloc[0]
    assert 0 < row.failed == len(result.failures) == 40 - row.fitted
    assert "is infinite" in str(result)
    with pytest.raises(ValueError, match="variance must be"):
        bc.study(normal_mean, {"cc": {"variance": "sandwhich"}}, 4, workers=1)


METHODS = {"full": {"method": "cc", "model": {"censored": "censored_full"}}, "mi": {"m": 3}}
SMALL = {"settings": {"n": 150}, "seed": 1}


def test_the_number_of_workers_changes_nothing():
    one, two = (
        bc.study("censored_logistic", METHODS, 25, workers=workers, **SMALL) for workers in (1, 2)
    )
    pd.testing.assert_frame_equal(one.estimates, two.estimates, rtol=1e-10)
    assert one.estimates.estimate.is_unique


def test_a_killed_study_resumes_with_nothing_lost_or_repeated(tmp_path, monkeypatch):
    path = tmp_path / "study.sqlite"
    command = [
        sys.executable,
        "-m",
        "bayescens",
        "study",
        "biased_sample",
        "--method",
        "cc",
        "--replicates",
        "1000000",
        "--workers",
        "1",
        "--path",
        path,
    ]
    with subprocess.Popen(command) as process:
        while not finished(path) and process.poll() is None:
            time.sleep(0.02)
        process.kill()
    with closing(sqlite3.connect(path)) as database:  # rolls back what the kill cut short
        kept = database.execute("SELECT count(*) FROM replicates").fetchone()[0]
    assert kept > 0
    calls, fit = [], bc.studies.running.fit_design
    monkeypatch.setattr(bc.studies.running, "fit_design", lambda *a: (calls.append(1), fit(*a))[1])
    resumed = bc.study("biased_sample", ["cc"], kept + 25, workers=1, path=path)
    assert len(calls) == 25
    unbroken = bc.study("biased_sample", ["cc"], kept + 25, workers=1, seed=resumed.seed)
    pd.testing.assert_frame_equal(resumed.estimates, unbroken.estimates)


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 2},
        {"settings": {"n": 31}},
        {"methods": {"cc": {"variance": "model"}}},
        {"design": lambda seed: normal_mean(seed + 1)},
    ],
)
def test_other_settings_are_refused(tmp_path, change):
    arguments = {
        "design": normal_mean,
        "methods": ["cc"],
        "replicates": 4,
        "seed": 1,
        "workers": 1,
        "path": tmp_path / "s",
    }
    bc.study(**arguments)
    with pytest.raises(ValueError, match=f"other settings.*{next(iter(change))}"):
        bc.study(**arguments | change)


def as_version(version, monkeypatch):
    monkeypatch.setattr(bc.studies.ledger, "__version__", version)


@pytest.mark.parametrize("saved", sorted(saved_studies.LEDGERS.iterdir()), ids=lambda p: p.stem)
def test_the_ledger_of_an_earlier_release_resumes(saved, tmp_path, monkeypatch):
    as_version("9.0", monkeypatch)
    (design, version), path = saved.stem.split("-"), shutil.copy(saved, tmp_path)
    with closing(sqlite3.connect(path)) as database:
        stored = [json.loads(text) for _, text in database.execute("SELECT * FROM replicates")]
    rows = [row for found in stored for fit in found.values() for row in fit["terms"].values()]
    columns = ["truth", "estimate", "se", "lower", "upper"]
    assert saved_studies.run(design, 2, path).estimates[columns].to_numpy().tolist() == rows
    with pytest.warns(bc.ComparisonWarning, match=f"2 by {version}, 1 by 9.0") as caught:
        longer = saved_studies.run(design, 3, path)
    assert len(caught) == 1
    assert longer.replicates == 3
    assert longer.estimates[columns][: len(rows)].to_numpy().tolist() == rows
    saved_studies.run(design, 2, path)  # these are of one version, so it is quiet


def test_between_versions_only_our_own_designs_may_be_rewritten(tmp_path, monkeypatch):
    def run(design):
        path = tmp_path / getattr(design, "__name__", design)
        return bc.study(design, ["cc"], 2, seed=1, workers=1, path=path)

    run("biased_sample"), run(normal_mean)
    monkeypatch.setattr(inspect, "getsource", lambda _: "rewritten")
    with pytest.raises(ValueError, match="differs in 'design'"):
        run("biased_sample")
    as_version("9.0", monkeypatch)
    assert run("biased_sample").replicates == 2
    with pytest.raises(ValueError, match="differs in 'design'"):
        run(normal_mean)


def test_a_foreign_file_is_left_alone(tmp_path):
    (tmp_path / "data.csv").write_text("y,x\n" + "1,2\n" * 100)
    with pytest.raises(bc.DataError, match=r"not the file of a study.*CSV"):
        bc.study(normal_mean, ["cc"], 4, path=tmp_path / "data.csv")
    assert (tmp_path / "data.csv").read_text().startswith("y,x")


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_a_dask_cluster_survives_the_death_of_a_worker(tmp_path):
    from distributed import Client, LocalCluster

    home, marker, simulate = os.getpid(), tmp_path / "killed", bc.simulate.censored_logistic
    fatal = bc.studies.running._Plan(simulate, {}, {}, 1).seeds(33)[0]

    def design(n, seed):
        if seed == fatal and os.getpid() != home and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return simulate(n, seed=seed)

    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "local_directory": str(tmp_path),
        "silence_logs": 50,
    }
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        **local,
    ) as cluster:
        remote = bc.study(
            design, METHODS, 60, workers=cluster.scheduler_address, path=tmp_path / "s", **SMALL
        )
        data = simulate(150, seed=1)
        model = bc.Model(data=data, **data.attrs["model"])
        options = {"variance": "bootstrap", "resamples": 20, "seed": 1}
        with Client(cluster, set_as_default=False) as client:
            np.testing.assert_allclose(
                model.fit("cc", workers=client, **options).bse, model.fit("cc", **options).bse
            )
    assert marker.exists()
    pd.testing.assert_frame_equal(
        remote.estimates, bc.study(design, METHODS, 60, workers=1, **SMALL).estimates, rtol=1e-10
    )
