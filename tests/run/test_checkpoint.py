"""The folder of a saved run: what it survives, and what it refuses."""

import errno
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import mcmc_tavc as mt
from mcmc_tavc.cli.main import main
from mcmc_tavc.data.groups import group_of
from mcmc_tavc.run import folder as folder_module
from mcmc_tavc.run.checkpoint import Checkpoint, open_checkpoint
from tests.samplers.adapters import START, ensemble

PARTS = ["run.json", "state.npz", "draws.bin"]


def run(path, draws=60, sampler=None, **settings):
    settings = {"tune": 20, "progressbar": False, "checkpoint": path, **settings}
    return mt.sample_emcee(sampler or ensemble(), START, draws=draws, **settings)


def contents(path):
    return {file.name: file.read_bytes() for file in path.iterdir()}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """The files of a finished run, and its draws."""
    path = tmp_path_factory.mktemp("saved")
    draws = run(path).posterior["x"].values
    return contents(path), draws


def restored(path, files):
    for name, content in files.items():
        (path / name).write_bytes(content)
    return path


def test_a_save_appends_and_ignores_what_a_killed_save_has_left(saved, tmp_path):
    files, draws = saved
    leftovers = {"draws.bin": files["draws.bin"] + b"torn", ".state.npz.1a2b.tmp": b"torn"}
    restored(tmp_path, files | leftovers)
    assert_array_equal(mt.read_draws(tmp_path)["x"], draws)

    idata = run(tmp_path, draws=90)
    assert_array_equal(idata.posterior["x"][:, :60], draws)
    assert_array_equal(mt.read_draws(tmp_path)["x"], idata.posterior["x"])
    assert contents(tmp_path)["draws.bin"].startswith(files["draws.bin"])
    assert set(contents(tmp_path)) == set(files)


@given(part=st.sampled_from(PARTS), place=st.floats(0, 1, exclude_max=True), cut=st.booleans())
def test_damage_is_refused_or_changes_nothing(saved, tmp_path_factory, part, place, cut):
    files, draws = saved
    content = bytearray(files[part])
    position = int(place * len(content))
    content[position] ^= 0x10
    path = restored(
        tmp_path_factory.mktemp("damaged"), files | {part: content[:position] if cut else content}
    )
    before = contents(path)
    try:
        assert_array_equal(run(path).posterior["x"], draws)
    except ValueError as error:
        assert part in str(error)
    else:
        assert part == "state.npz"  # A ZIP file has bytes that mean nothing, such as dates.
    assert contents(path) == before


@pytest.mark.parametrize("part", PARTS)
def test_a_missing_part_is_refused(saved, tmp_path, part):
    restored(tmp_path, saved[0])
    (tmp_path / part).unlink()
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=f"{part}: this part of the saved run is missing"):
        run(tmp_path)
    assert contents(tmp_path) == before


def test_another_model_or_format_is_refused_and_nothing_is_overwritten(saved, tmp_path):
    files = saved[0]
    restored(tmp_path, files)
    wider = ensemble(lambda x: -0.4 * (x * x).sum(axis=1))
    with pytest.raises(ValueError, match=r"The checkpoint .* another model.*Use another folder"):
        run(tmp_path, draws=90, sampler=wider)
    assert contents(tmp_path) == files

    newer = json.loads(files["run.json"]) | {"format_version": 2}
    for header, cause in [(newer, "Upgrade mcmc-tavc"), ({"mine": 1}, "not written by")]:
        (tmp_path / "run.json").write_text(json.dumps(header))
        with pytest.raises(ValueError, match=cause):
            run(tmp_path)
        assert json.loads((tmp_path / "run.json").read_text()) == header


def test_bad_arguments_are_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(NotADirectoryError, match="needs a folder"):
        run(tmp_path / "file")
    with pytest.raises(TypeError, match="path of a folder"):
        run(True)
    with pytest.raises(ValueError, match="checkpoint_every"):
        run(tmp_path, checkpoint_every=0)


def test_a_folder_in_use_is_refused_but_can_be_read(saved, tmp_path, capsys):
    restored(tmp_path, saved[0])
    with open_checkpoint(tmp_path, 60):
        with pytest.raises(RuntimeError, match="in use by another run"):
            run(tmp_path)
        main(["summary", str(tmp_path)])
        assert "x[1]" in capsys.readouterr().out
        main(["diagnose", str(tmp_path), "--html", str(tmp_path / "page.html")])
        assert "<svg" in (tmp_path / "page.html").read_text()


def test_a_run_that_still_tunes_says_so(tmp_path):
    with open_checkpoint(tmp_path, 60), pytest.raises(ValueError, match="no draws yet"):
        mt.read_draws(tmp_path)


def test_a_full_disk_gives_one_warning_and_costs_no_draw(tmp_path, monkeypatch):
    replace_file = folder_module.replace_file
    writes = []

    def full_for_a_while(path, content):
        writes.append(path)
        if 3 < len(writes) < 6:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        replace_file(path, content)

    monkeypatch.setattr(folder_module, "replace_file", full_for_a_while)
    with pytest.warns(mt.TAVCWarning, match="No space left.*goes on") as caught:
        idata = run(tmp_path, draws=1500, checkpoint_every=1e-6)
    assert len(caught) == 1
    assert len(writes) >= 6
    assert_array_equal(mt.read_draws(tmp_path)["x"], idata.posterior["x"])


def test_a_fault_in_saving_costs_no_draw_even_if_warnings_are_errors(tmp_path, monkeypatch):
    monkeypatch.setattr(Checkpoint, "save", lambda *args: 1 / 0)
    with pytest.raises(mt.TAVCWarning, match="could not be saved") as caught:
        run(tmp_path)
    assert caught.value.idata.posterior.sizes["draw"] == 60


def test_a_resumed_result_starts_the_folder(tmp_path):
    first = run(None, draws=30)
    idata = run(tmp_path, draws=20, resume=first)
    xr.testing.assert_equal(mt.read_draws(tmp_path), group_of(idata, "posterior"))
    assert_array_equal(run(tmp_path, draws=20, resume=first).posterior["x"], idata.posterior["x"])
    with pytest.raises(ValueError, match="does not begin with the draws of resume="):
        run(tmp_path, resume=run(None, draws=30, tune=21))


def test_signal_handlers_are_left_as_they_were(tmp_path):
    def users_handler(number, frame):
        pass

    signal.signal(signal.SIGUSR1, users_handler)
    before = signal.getsignal(signal.SIGTERM)
    try:
        with open_checkpoint(tmp_path, 60):
            assert signal.getsignal(signal.SIGUSR1) is users_handler
        assert signal.getsignal(signal.SIGUSR1) is users_handler
        assert signal.getsignal(signal.SIGTERM) == before
    finally:
        signal.signal(signal.SIGUSR1, signal.SIG_DFL)


SCRIPTS = {
    "emcee": """
import emcee
sampler = emcee.EnsembleSampler(8, 2, lambda x: -0.5 * (x * x).sum(axis=1), vectorize=True)
mt.sample_emcee(sampler, np.random.default_rng(0).normal(size=(8, 2)), **options)
""",
    "pymc": """
import pymc as pm
with pm.Model():
    pm.Normal("x", shape=2)
    quick = {"compile_kwargs": {"mode": "FAST_COMPILE"}}
    mt.sample(step=pm.Metropolis(**quick), chains=2, random_seed=1, **quick, **options)
""",
}
SCRIPT_START = """
import sys, numpy as np, mcmc_tavc as mt
options = dict(ess=1e9, draws=10**6, tune=200, progressbar=False, checkpoint=sys.argv[1])
options["checkpoint_every"] = float(sys.argv[2])
"""


def draws_beyond(path, length, process):
    """Wait until a running job has saved more than this many draws, and give them."""
    deadline = time.monotonic() + 200
    while process.poll() is None and time.monotonic() < deadline:
        time.sleep(0.05)
        try:
            draws = mt.read_draws(path)["x"].values
        except (FileNotFoundError, ValueError) as error:
            assert "damaged" not in str(error)
            continue
        if draws.shape[1] > length:
            return draws
    pytest.fail("The job saved nothing new.")


@pytest.mark.parametrize(
    ("sampler", "signals"),
    [
        ("emcee", [signal.SIGKILL, signal.SIGUSR1, signal.SIGKILL]),
        ("pymc", [signal.SIGKILL, signal.SIGTERM]),
    ],
)
def test_a_killed_job_goes_on(sampler, signals, tmp_path):
    rng = np.random.default_rng(0)
    after = np.empty((0, 0))
    for number in signals:
        # Constant saving lets SIGKILL hit a save. Other signals must cause a save themselves.
        interval = "1e-6" if number == signal.SIGKILL else "1000"
        command = [sys.executable, "-c", SCRIPT_START + SCRIPTS[sampler], tmp_path, interval]
        with subprocess.Popen(command) as job:
            try:
                before = draws_beyond(tmp_path, after.shape[1], job)
                with pytest.raises(RuntimeError, match="in use by another run"):
                    run(tmp_path)
                workers = psutil.Process(job.pid).children()
                time.sleep(1 + rng.random())
                job.send_signal(number)
                assert job.wait(60) == -number
            finally:
                job.kill()
        for worker in psutil.wait_procs(workers, timeout=3)[1]:
            assert worker.status() == psutil.STATUS_ZOMBIE
        if after.size:
            assert_array_equal(before[:, : after.shape[1]], after)
        after = mt.read_draws(tmp_path)["x"].values
        assert after.shape[1] > before.shape[1]
        assert_array_equal(after[:, : before.shape[1]], before)

    assert (abs(after.mean(axis=(0, 1))) < 5 * mt.mcse(after)).all()
    # A value comes back only while its chain stays in place. A replayed draw would come back later.
    chain = after[0, :, 0]
    assert len(np.unique(chain)) == 1 + np.count_nonzero(np.diff(chain))


def test_thinned_draws_are_saved_only_with_sums_of_the_same_length(tmp_path, monkeypatch):
    save = Checkpoint.save

    def save_with_a_chain_ahead(checkpoint, state, stride, groups):
        ahead = state.snapshot()
        ahead.feed({0: {"x": np.zeros((1, 2))}})
        save(checkpoint, ahead, stride, groups)

    run(tmp_path, draws=150, keep=100)
    before = contents(tmp_path)
    monkeypatch.setattr(Checkpoint, "save", save_with_a_chain_ahead)
    run(tmp_path, draws=170, keep=100)
    assert contents(tmp_path) == before
