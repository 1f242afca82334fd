"""`watch`: the full verdict, burn-in, repeat counts and ``--stop-pid``."""

import json
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from numpy.testing import assert_allclose

from mcmc_tavc.cli import processes, watching
from mcmc_tavc.cli.pace import Pace
from mcmc_tavc.samplers.cmdstan.command import input_arguments
from mcmc_tavc.watch.files import WatchedFiles
from tests.stan_program import DATA, PROGRAM
from tests.support import arma, stan_csv

OUTPUTS = Path(__file__).parents[1] / "io" / "outputs"
FIGURES = ["mean", "sd", "mcse_mean", "ess_mean", "ess_bulk", "ess_tail", "r_hat"]
AT_ONCE = ("--timeout", 1e-9)


def table(out):
    return pd.DataFrame(json.loads(out)).set_index("parameter")[FIGURES].astype(float)


def assert_as_summary(run, out, *arguments):
    expected = table(run("summary", *arguments, "--format", "json")[1])
    pd.testing.assert_frame_equal(table(out), expected, rtol=1e-6)


def stan_files(folder, chains, **options):
    paths = [folder / f"out{number}.csv" for number in range(len(chains))]
    for path, chain in zip(paths, chains, strict=True):
        path.write_text(stan_csv(chain[:, None], ["mu"], **options))
    return paths


def beast_log(values):
    rows = [f"{1000 * state}\t{value!r}\n" for state, value in enumerate(values.tolist())]
    return ["state\tposterior\n", *rows]


@pytest.fixture
def start():
    started = []

    def call(*command):
        started.append(subprocess.Popen(command, stdout=subprocess.PIPE))
        return started[-1]

    yield call
    for process in started:
        process.kill()
        process.communicate()


def sleeper(start):
    return start(sys.executable, "-c", "import time; time.sleep(100)")


def test_chains_that_differ_only_in_spread_fall_short(run, tmp_path):
    paths = stan_files(tmp_path, arma((2, 2000)) * [[1], [3]])
    code, out, _ = run("watch", *paths, "--ess", 50, "--format", "json")
    assert code == 3
    assert_as_summary(run, out, *paths)


def test_ess_of_chooses_what_counts(run, tmp_path):
    noise = arma((2, 2000))
    volatile = noise * np.exp(arma((2, 2000), [0.95], seed=1) / 3)
    arguments = ("watch", *stan_files(tmp_path, volatile), "--ess", 2000, "--rhat", 1.1)
    code, _, err = run(*arguments)
    assert (code, "tail ESS" in err.splitlines()[-1]) == (3, True)
    assert run(*arguments, "--ess-of", "mean,bulk")[0] == 0


def test_copied_chains_never_meet_the_rule(run, tmp_path):
    code, _, err = run("watch", *stan_files(tmp_path, arma((1, 1000))[[0, 0]]), "--ess", 100)
    assert (code, "own seed" in err) == (3, True)


def test_a_short_chain_still_counts_beside_a_long_one(run, tmp_path):
    long, short = arma((2, 20_000))
    arguments = ("--ess", 100, "--keep", 200, "--ess-of", "mean")
    assert run("watch", *stan_files(tmp_path, [long, short[:150] + 1]), *arguments)[0] == 3
    assert run("watch", *stan_files(tmp_path, [long, short[:1500]]), "--ess", 100)[0] == 0


def test_files_of_different_models_are_refused(run, tmp_path):
    (first,) = stan_files(tmp_path, arma((1, 200)))
    (other := tmp_path / "other.csv").write_text(stan_csv(arma((200, 1)), ["nu"]))
    code, _, err = run("watch", first, other, "--ess", 10, "--quiet")
    assert (code, "other.csv" in err) == (2, True)


def test_too_many_divergences_end_the_watch_but_not_the_sampler(run, tmp_path, start):
    paths, sampler = stan_files(tmp_path, arma((2, 1000)), finished=False), sleeper(start)
    paths[0].write_text(paths[0].read_text().replace("-7.5,0,", "-7.5,1,", 30))
    arguments = ("watch", *paths, "--ess", 100, "--max-divergent")
    code, _, err = run(*arguments, 0.01, "--stop-pid", sampler.pid)
    assert (code, "30 of 2,000 draws diverged" in err, sampler.poll()) == (3, True, None)
    paths[0].write_text(paths[0].read_text().replace("-7.5,1,", "-7.5,0,", 20))
    assert run(*arguments, 0.001)[0] == 3
    assert run(*arguments, 0.01)[0] == 0


@pytest.mark.parametrize(
    ("pattern", "burn_in", "said"),
    [
        ("beast/toy.log", (), "first 10% of each chain"),
        ("mrbayes/*.p", (), "first 25% of each chain"),
        ("beast2/toy.log", ("--burn-in", 7), "first 7 rows"),
        ("cobaya/toy.1.txt", ("--burn-in", "30%"), "first 21 rows"),
    ],
)
def test_real_outputs_give_what_summary_gives(run, pattern, burn_in, said):
    arguments = (*sorted(OUTPUTS.glob(pattern)), *burn_in)
    code, out, err = run("watch", *arguments, "--ess", 1e4, *AT_ONCE, "--format", "json")
    # These runs are short, and in some the chains have not yet come together.
    findings = json.loads(run("diagnose", *arguments, "--format", "json")[1])["findings"]
    is_serious = any(finding["serious"] for finding in findings)
    assert (code, err.count(said)) == (3 if is_serious else 4, 1)
    assert_as_summary(run, out, *arguments)


def test_revbayes_logs_give_what_summary_gives(run, tmp_path):
    names, path = ["Posterior", "Likelihood", "Prior", "rate[1]", "rate[2]"], tmp_path / "rev.log"
    log = pd.DataFrame(arma((1, 800, 5))[0], pd.RangeIndex(0, 8000, 10, name="Iteration"), names)
    log.to_csv(path, sep="\t")
    code, out, _ = run("watch", path, "--ess", 100, "--burn-in", 0.25, "--format", "json")
    assert code == 0
    assert_as_summary(run, out, path, "--burn-in", 0.25)


def test_auto_finds_the_burn_in_that_summary_finds(run, tmp_path):
    path = tmp_path / "table.csv"
    values = arma((1, 3000), [0.3])[0] + 30 * np.exp(-np.arange(3000) / 40)
    pd.DataFrame({"mu": values}).to_csv(path, index=False)
    assert run("watch", path, "--ess", 300, *AT_ONCE)[0] == 3
    code, out, _ = run("watch", path, "--ess", 300, "--burn-in", "auto", "--format", "json")
    assert code == 0
    assert_as_summary(run, out, path, "--burn-in", "auto")


def test_a_growing_log_meets_the_rule_with_its_exact_share(run, tmp_path, monkeypatch):
    lines = beast_log(arma((1, 6000), [0.5])[0] + 50 * np.exp(-np.arange(6000) / 10))
    path, lengths = tmp_path / "run.log", iter(range(40, 6000, 40))
    path.touch()

    def grow(_):
        with path.open("a") as file:
            file.writelines(lines[(length := next(lengths)) - 40 : length])

    monkeypatch.setattr(watching, "sleep", grow)
    code, out, _ = run("watch", path, "--ess", 500, "--format", "json")
    assert code == 0
    assert_as_summary(run, out, path)
    assert 500 <= table(out)["ess_bulk"].item() < 1000


def test_huge_repeat_counts_take_no_memory(run, tmp_path):
    values, path = arma((1, 2000))[0], tmp_path / "chain.1.txt"
    counts = np.random.default_rng(0).integers(10**9, 10**10, len(values))
    rows = np.c_[counts, values**2, values]
    np.savetxt(path, rows, header="weight minuslogpost a")
    tracemalloc.start()
    code, out, err = run("watch", path, "--ess", 1e4, *AT_ONCE, "--format", "json")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (code, "one draw in" in err, peak < 100e6) == (4, True, True)
    found = table(out).loc["a"]
    assert_allclose(found["mean"], np.average(values, weights=counts), atol=1e-3)
    assert_allclose(found["mcse_mean"], np.linalg.norm(counts) / counts.sum(), rtol=0.25)


def test_stop_pid_ends_real_chains_once_the_rule_is_met(run, tmp_path, start):
    (data,) = input_arguments(DATA, None, 1, tmp_path)
    paths = [tmp_path / f"out{chain}.csv" for chain in (1, 2)]
    method = ("random", "seed=1", "sample", "num_samples=10000000", "num_warmup=200", "thin=5")
    chains = [
        start(PROGRAM, f"id={chain}", *data, "output", f"file={path}", "refresh=0", *method)
        for chain, path in enumerate(paths, 1)
    ]
    pids = [chain.pid for chain in chains]
    code, out, _ = run("watch", *paths, "--ess", 400, "--stop-pid", *pids, "--format", "json")
    assert (code, [chain.poll() for chain in chains]) == (0, [-15, -15])
    assert table(out)["ess_tail"].min() >= 400


def test_stop_pid_ends_a_launcher_and_its_stubborn_child(run, tmp_path, start, monkeypatch):
    monkeypatch.setattr(processes, "GRACE_SECONDS", 0.5)
    launcher = start("sh", "-c", "(trap '' TERM; echo ready; exec sleep 100) & wait")
    launcher.stdout.readline()
    (child,) = psutil.Process(launcher.pid).children()
    paths = stan_files(tmp_path, arma((2, 1000)), finished=False)
    assert run("watch", *paths, "--ess", 1e5, *AT_ONCE, "--stop-pid", launcher.pid)[0] == 4
    assert launcher.poll() is None
    assert run("watch", *paths, "--ess", 100, "--stop-pid", launcher.pid)[0] == 0
    assert launcher.poll() is not None
    assert not child.is_running() or child.status() == psutil.STATUS_ZOMBIE


@pytest.mark.parametrize(("shift", "expected"), [(0, 0), (5, 3)])
def test_rows_written_during_the_last_check_count(
    run, tmp_path, start, monkeypatch, shift, expected
):
    lines, path = beast_log(arma((1, 1400))[0] + shift * (np.arange(1400) > 1200)), tmp_path / "log"
    path.write_text("".join(lines[:1000]))

    def first_write(more, then):
        def call(*arguments):
            with path.open("a") as file:
                file.writelines(more)
            more.clear()
            return then(*arguments)

        return call

    start_pass, end = WatchedFiles.start_pass, processes.Samplers.end
    monkeypatch.setattr(WatchedFiles, "start_pass", first_write(lines[1000:1100], start_pass))
    monkeypatch.setattr(processes.Samplers, "end", first_write(lines[1100:], end))
    pid = sleeper(start).pid
    code, out, _ = run("watch", path, "--ess", 200, "--stop-pid", pid, "--format", "json")
    assert code == expected
    assert_as_summary(run, out, path)


def test_a_sampler_that_dies_is_noticed(run, tmp_path, start, monkeypatch):
    paths, sampler = stan_files(tmp_path, arma((2, 300)), finished=False), sleeper(start)
    monkeypatch.setattr(watching, "sleep", lambda _: sampler.kill())
    code, _, err = run("watch", *paths, "--ess", 1e5, "--stop-pid", sampler.pid, "--timeout", 60)
    assert (code, f"process {sampler.pid} has ended" in err) == (3, True)


def test_a_steady_run_is_checked_only_as_it_grows():
    pace, checks = Pace(1, 0), 0
    for row in range(1, 10_001):  # A row a minute, for a week.
        pace.note_rows([row], 60 * row)
        silent = pace.fell_silent(60 * row + 59)
        if silent or pace.grown:
            pace.note_check(exact=silent)
            checks += 1
    assert 50 < checks < 100
    assert pace.fell_silent(60 * row + 180)
