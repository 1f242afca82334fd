"""Runs of PyMC that fail, are killed or are stopped behind a step method's back."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from pkgutil import resolve_name
from types import SimpleNamespace

import numpy as np
import psutil
import pymc as pm
import pytest
from numpy.testing import assert_array_equal
from pymc.step_methods.compound import BlockedStep

import mcmc_tavc as mt
from mcmc_tavc.data.groups import group_names
from mcmc_tavc.monitor.judge import Judge
from mcmc_tavc.samplers.internals import NUTPIE_SAMPLER
from mcmc_tavc.samplers.pymc import nutpie_watchdog
from tests.samplers import adapters
from tests.samplers.contract import NEVER, assert_described, length
from tests.samplers.seeds import SEED

QUIET = {"tune": 10, "chains": 2, "random_seed": SEED, "quiet": True}
needs_setup_chain = pytest.mark.skipif(
    not hasattr(BlockedStep, "setup_chain"), reason="PyMC 5 does not tell a step the length."
)


class Exact(BlockedStep):
    """A user's own step method, which draws from the posterior itself."""

    stats_dtypes_shapes = {"accepted": (bool, [])}  # noqa: RUF012
    sampling_state = None

    def __init__(self, vars, fails_after=np.inf, **_):
        self.vars = vars
        self.steps_left = fails_after

    def step(self, point):
        self.steps_left -= 1
        if self.steps_left < 0:
            raise ArithmeticError("the solver failed")
        return {"x": np.array(self.rng.normal())}, [{"accepted": True}]


def arguments(kind=Exact, **options):
    with pm.Model() as model:
        pm.Normal("x")
        return {"model": model, "step": kind(model.value_vars, **options), **QUIET}


@pytest.mark.parametrize(("cores", "keep"), [(1, None), (2, None), (2, 100)])
def test_an_error_in_the_model_carries_the_draws(cores, keep):
    failure = pytest.raises(Exception, match="solver failed")
    with pytest.warns(mt.TAVCWarning, match="sampler failed"), failure as caught:
        mt.sample(1000, cores=cores, keep=keep, **arguments(fails_after=310))
    idata = caught.value.idata
    assert idata.tavc.attrs["stopped_by"] == "error"
    assert 0 < length(idata) <= 300
    assert idata.posterior["x"].notnull().all()


def test_an_error_in_tuning_is_left_as_it_is():
    with pytest.raises(ArithmeticError) as caught:
        mt.sample(100, cores=1, **arguments(fails_after=5))
    assert not hasattr(caught.value, "idata")


def test_a_killed_worker_costs_no_draw():
    others = set(multiprocessing.active_children())

    def kill_a_worker(trace, draw):
        if (draw.chain, draw.draw_idx) == (1, 200):
            (set(multiprocessing.active_children()) - others).pop().kill()

    with pytest.warns(mt.TAVCWarning), pytest.raises((EOFError, OSError)) as caught:
        mt.sample(20_000, callback=kill_a_worker, **arguments())
    assert_described(caught.value.idata)


@pytest.mark.parametrize("error", [MemoryError, KeyboardInterrupt])
def test_an_error_after_the_last_draw_carries_the_draws(error, monkeypatch):
    def fail(*args, **kwargs):
        raise error

    expected = mt.sample(120, cores=1, **arguments())
    monkeypatch.setattr(pm, "to_inference_data", fail)
    with pytest.raises(error) as caught:
        mt.sample(120, cores=1, **arguments())
    assert_array_equal(caught.value.idata.posterior["x"], expected.posterior["x"])
    assert_described(caught.value.idata)


def test_a_second_ctrl_c_does_not_cost_nutpies_draws(monkeypatch):
    background_sampler = resolve_name(NUTPIE_SAMPLER.owner)
    abort = background_sampler.abort

    def interrupted_abort(sampler):
        signal.raise_signal(signal.SIGINT)
        return abort(sampler)

    def interrupted_verdict(*args, verdict=Judge.verdict, **kwargs):
        monkeypatch.setattr(Judge, "verdict", verdict)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(background_sampler, "abort", interrupted_abort)
    monkeypatch.setattr(Judge, "verdict", interrupted_verdict)
    with pytest.warns(mt.TAVCWarning, match="interrupted"):
        assert_described(adapters.nutpie(stop=NEVER, draws=1_000_000))


class ToldTheLength(Exact):
    def setup_chain(self, rng, tune, draws):
        self.rng = rng


class Trees(ToldTheLength):
    __module__ = "bartrs.pgbart"


def test_a_users_own_step_is_stopped_without_a_warning():
    idata = mt.sample(ess=200, rhat=None, **arguments())
    assert idata.tavc.attrs["target_met"] == 1


@needs_setup_chain
def test_a_step_that_knows_the_length_is_stopped_with_a_warning():
    with pytest.warns(mt.TAVCWarning, match="ToldTheLength has its own setup_chain"):
        idata = mt.sample(ess=200, rhat=None, **arguments(ToldTheLength))
    assert idata.tavc.attrs["target_met"] == 1


@needs_setup_chain
def test_barts_step_takes_a_fixed_number_of_draws_or_is_refused():
    fixed = mt.sample(50, cores=1, **arguments(Trees))
    assert length(fixed) == 50
    with pytest.raises(ValueError, match="Trees stores its trees only at the last"):
        mt.sample(ess=200, **arguments(Trees, fails_after=0))


def test_barts_step_is_neither_saved_nor_resumed(tmp_path):
    fixed = mt.sample(50, cores=1, **arguments(Trees))
    for options in ({"resume": fixed}, {"checkpoint": tmp_path}):
        with pytest.raises(ValueError, match="Trees keeps its trees outside the draws"):
            mt.sample(100, **options, **arguments(Trees, fails_after=0))


def in_a_fork(job, daemon):
    """Start ``job(pipe)`` in another process. Give that process, and what it sends first."""
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=job, args=[theirs], daemon=daemon)
    process.start()
    theirs.close()
    assert ours.poll(120)
    return process, ours.recv()


def assert_all_end(pids):
    def is_running(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 20
    while any(map(is_running, pids)) and time.monotonic() < deadline:
        time.sleep(0.05)
    left = list(filter(is_running, pids))
    for pid in left:
        os.kill(pid, signal.SIGKILL)
    assert not left


@pytest.mark.parametrize("signal_number", [signal.SIGTERM, signal.SIGKILL])
def test_no_worker_outlives_its_parent(signal_number):
    def job(pipe):
        def die(trace, draw):
            pipe.send([worker.pid for worker in multiprocessing.active_children()])
            os.kill(os.getpid(), signal_number)

        mt.sample(20_000, callback=die, mp_ctx="fork", **arguments())

    process, workers = in_a_fork(job, daemon=False)
    assert len(workers) == 2
    assert_all_end(workers)
    process.join()
    assert process.exitcode == -signal_number


KILLED_BESIDE_A_PROGRAM = """
import os, signal, psutil
from mcmc_tavc.samplers.cmdstan.process import CmdStanProcess
program = CmdStanProcess(["sleep", "600"], os.environ)
print(*(child.pid for child in psutil.Process().children()), flush=True)
os.kill(os.getpid(), signal.SIGKILL)
"""


def test_no_cmdstan_process_outlives_its_parent():
    command = [sys.executable, "-c", KILLED_BESIDE_A_PROGRAM]
    pids = subprocess.run(command, capture_output=True, check=False).stdout.split()
    assert pids
    assert_all_end([int(pid) for pid in pids])


def test_a_daemon_process_runs_its_chains_in_turn():
    def job(pipe):
        idata = mt.sample(50, **arguments())
        pipe.send((idata.posterior["x"].shape, "tavc" in group_names(idata)))

    process, found = in_a_fork(job, daemon=True)
    process.join()
    assert found == ((2, 50), True)


def fit_in_a_worker(folder):
    with pm.Model():
        pm.Normal("x")
        quick = {"compile_kwargs": {"mode": "FAST_COMPILE"}}
        idata = mt.sample(ess=100, step=pm.Slice(**quick), checkpoint=folder, **quick, **QUIET)
    return idata.tavc.attrs["target_met"], idata.posterior["x"].values


def on_dask(folders):
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=1, processes=True, **local) as cluster, Client(cluster) as client:
        return client.gather(client.map(fit_in_a_worker, folders))


def on_joblib(folders):
    from joblib import Parallel, delayed

    return Parallel(n_jobs=2)(map(delayed(fit_in_a_worker), folders))


@pytest.mark.parametrize("run_all", [on_dask, on_joblib])
def test_fits_run_and_are_saved_in_the_workers_of_a_cluster(run_all, tmp_path):
    folders = [tmp_path / "first", tmp_path / "second"]
    for folder, (target_met, draws) in zip(folders, run_all(folders), strict=True):
        assert target_met == 1
        assert_array_equal(mt.read_draws(folder)["x"], draws)


def test_a_chain_of_nutpie_is_dead_only_if_it_stands_still_while_another_goes_far(monkeypatch):
    clock = iter([0, 5, 60, 65, 70, 80])
    monkeypatch.setattr(nutpie_watchdog, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    watchdog = nutpie_watchdog.Watchdog(total=50_000, all_run_at_once=True)
    # Chain 1 first waits for the processor, and later has one slow draw.
    for iterations in ([0, 0], [9000, 0], [9000, 1], [13_000, 2], [13_100, 2]):
        watchdog.check(iterations)
    with pytest.raises(RuntimeError, match="chain 1 has stopped after 2 iterations"):
        watchdog.check([17_000, 2])


def test_a_pause_of_our_own_is_no_standstill(monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 0)
    monkeypatch.setattr(nutpie_watchdog, "time", clock)
    watchdog = nutpie_watchdog.Watchdog(total=1000, all_run_at_once=True)
    watchdog.check([100, 100])
    clock.monotonic = lambda: 30
    watchdog.start_waiting()
    assert not watchdog.is_time_to_ask()
    clock.monotonic = lambda: 31
    assert watchdog.is_time_to_ask()


def test_an_error_in_the_model_under_nutpie_carries_the_draws():
    from pytensor.raise_op import Assert

    with pm.Model():
        # A chain takes about 50,000 draws to get there, and tunes for only 20.
        x = pm.Uniform("x")
        pm.Deterministic("checked", Assert("It is a rare value.")(x, abs(x - 0.3) > 1e-5))
        with pytest.raises(BaseException) as caught:  # A panic in Rust is no Exception.
            mt.sample(10**6, ess=10**7, tune=20, chains=2, nuts_sampler="nutpie", random_seed=SEED)
    assert caught.value.idata.posterior.sizes["draw"] > 0
