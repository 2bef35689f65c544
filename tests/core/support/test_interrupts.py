"""Ctrl-C is a KeyboardInterrupt wherever it falls, and nothing runs on after it."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

import numba
import numpy as np
import psutil
import pytest
from helpers import finished, model_of, reference_model
from numba.core.compiler_lock import global_compiler_lock
from sklearn.dummy import DummyClassifier

import bayescens as bc
from bayescens.core.families.kernels.base import kernel_data
from bayescens.core.families.records import FAMILIES
from bayescens.core.support.interrupts import interruptible
from bayescens.models.engine import compiled

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


@pytest.fixture(autouse=True)
def _usual_handler():
    """A shell starts its background jobs with the signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def press():
    os.kill(os.getpid(), signal.SIGINT)


def test_inside_a_kernel():
    kernel, data, eta = FAMILIES["negbin"].kernel, kernel_data([1e9] * 10**5, 1, 1), [[20.7], [-9]]
    eta = np.tile(eta, len(data))
    kernel(data[:1], eta[:, :1])
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.05, press).start()
        for _ in range(1000):
            kernel(data, eta)


def test_the_compiler_stops_between_passes_and_is_left_whole():
    function = numba.njit(lambda x: x + 1)
    with pytest.raises(KeyboardInterrupt), interruptible(), global_compiler_lock:
        press()
        function(1)
    assert not function.signatures
    assert function(1) == 2


def test_a_press_after_the_last_pass_stops_the_fit_when_compiling_ends():
    reached = []
    with pytest.raises(KeyboardInterrupt), interruptible():
        with interruptible(wait=True), global_compiler_lock:
            press()
            reached.append("the end of compiling")
        reached.append("the rest of the fit")
    assert reached == ["the end of compiling"]


@pytest.mark.parametrize("caught", [KeyboardInterrupt, BaseException])
@pytest.mark.parametrize("instead", [None, ImportError])
def test_in_a_library_that_swallows_it_or_raises_something_else(caught, instead):
    class Deaf(DummyClassifier):
        def fit(self, x, y, sample_weight=None):
            try:
                press()
            except caught:
                if instead:
                    raise instead from None
            return super().fit(x, y)

    with pytest.raises(KeyboardInterrupt):
        reference_model("censored").fit("aipw", selection=bc.Classifier(Deaf()), seed=1)


def test_a_programs_own_handler_decides():
    heard = []
    signal.signal(signal.SIGINT, lambda *_: heard.append(1))
    with interruptible():
        press()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    assert heard == [1]


def test_the_samplers_threads_are_stopped(monkeypatch):
    import nutpie

    samplers, stopped, start, stop = [], [], nutpie.sample, compiled.Density.stop

    def sample(*arguments, **options):
        samplers.append(start(*arguments, **options))
        press()
        return samplers[-1]

    monkeypatch.setattr(nutpie, "sample", sample)
    monkeypatch.setattr(compiled.Density, "stop", lambda self: (stopped.append(self), stop(self)))
    with pytest.raises(KeyboardInterrupt):
        model_of(bc.simulate.censored_logistic(100, seed=1)).fit("bayes", tune=10**6, seed=1)
    assert [sampler.is_finished for sampler in samplers] == [True]
    assert np.isnan(stopped[0](np.zeros(stopped[0].size)).value)


@pytest.mark.filterwarnings("ignore:PyTensor could not link")
def test_no_other_chain_starts_when_the_flags_are_sampled(monkeypatch):
    import pytensor

    from bayescens.models.sampling.by_pymc import FlagGibbs

    model = model_of(bc.simulate.censored_uniform(150, seed=1))
    calls, step = [], FlagGibbs.step

    def counted(self, point):
        calls.append(1)
        if len(calls) == 5:
            press()
        return step(self, point)

    monkeypatch.setattr(FlagGibbs, "step", counted)
    with pytest.raises(KeyboardInterrupt), pytensor.config.change_flags(mode="FAST_COMPILE"):
        model.fit("bayes", latent="sample", draws=10, tune=10, seed=1)
    assert len(calls) == 5


@pytest.mark.skipif(
    sys.platform != "linux", reason="the chains must be forks, to inherit the patch"
)
@pytest.mark.filterwarnings("ignore:PyTensor could not link", "ignore:.*fork:DeprecationWarning")
def test_a_chain_that_is_busy_in_another_process_is_ended(monkeypatch):
    import pytensor

    from bayescens.models.sampling.by_pymc import FlagGibbs

    def busy(self, point):
        if multiprocessing.current_process().name.endswith("0"):
            os.kill(os.getppid(), signal.SIGINT)
        time.sleep(60)

    model = model_of(bc.simulate.censored_uniform(150, seed=1))
    before = set(multiprocessing.active_children())
    monkeypatch.setattr(FlagGibbs, "step", busy)
    with pytest.raises(KeyboardInterrupt), pytensor.config.change_flags(mode="FAST_COMPILE"):
        model.fit("bayes", latent="sample", chains=2, cores=2, seed=1)
    assert set(multiprocessing.active_children()) <= before


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def test_a_parallel_study_exits_with_130_and_leaves_no_worker(tmp_path):
    path, options = tmp_path / "study.db", "--method cc --replicates 100000 --workers 2 --path"
    command = [sys.executable, "-m", "bayescens", "study", "biased_sample", *options.split(), path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            while not finished(path) and process.poll() is None:
                time.sleep(0.02)
            children = psutil.Process(process.pid).children(recursive=True)
            process.send_signal(signal.SIGINT)  # the workers do not get it, as in a notebook
            error = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert (process.returncode, error) == (130, "bayescens: stopped: interrupted\n")
    assert len(children) >= 2
    for _ in range(600):
        time.sleep(0.1 * any(map(is_alive, children)))
    assert not any(map(is_alive, children))
    kept = finished(path)
    assert bc.study("biased_sample", ["cc"], kept + 2, workers=1, path=path).replicates == kept + 2
