"""What `watch` says and does when a run has a problem."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from mcmc_tavc.cli import watching
from tests.support import arma

# A watch that should end by itself gets this long, so that a failing test ends too.
AT_MOST = ("--timeout", 20)
AT_ONCE = ("--timeout", 1e-9)


def write_stan(folder, variables, stats=(), max_depth=10):
    """Write the files of chains that are still running, from arrays (chain, draw)."""
    columns = {"lp__": np.zeros_like(variables["mu"]), **dict(stats), **variables}
    top = (
        "# stan_version_major = 2\n# method = sample (Default)\n#   num_samples = 1000000\n"
        f"#   max_depth = {max_depth}\n"
    )
    paths = [folder / f"out{chain}.csv" for chain in range(len(variables["mu"]))]
    for chain, path in enumerate(paths):
        table = pd.DataFrame({name: values[chain] for name, values in columns.items()})
        path.write_text(top + table.to_csv(index=False))
    return paths


def log_lines(counter, rate):
    """Give the log of RevBayes if the counter is "Iteration", and of BEAST if it is "state"."""
    names = ["Posterior", "Likelihood", "Prior"]
    log = pd.DataFrame(arma((1, len(rate), 3), seed=9)[0], columns=names).assign(rate=rate)
    return log.rename_axis(counter).to_csv(sep="\t").splitlines(keepends=True)


def far_start(length, decay):
    return 1 + 0.05 * arma((1, length))[0] + 20 * np.exp(-np.arange(length) / decay)


def column(out, name):
    return {row["parameter"]: row[name] for row in json.loads(out)}


@pytest.fixture
def sampler():
    with subprocess.Popen([sys.executable, "-c", "import time; time.sleep(100)"]) as process:
        yield process
        process.kill()


@pytest.mark.parametrize("decay", [0.3, 2.5])
def test_burn_in_ends_the_watch_with_advice_that_works(run, tmp_path, sampler, decay):
    path = tmp_path / "run.log"
    path.write_text("".join(log_lines("Iteration", far_start(3000, decay))))
    arguments = ("watch", path, "--ess", 200, "--quiet", "--format", "json", *AT_MOST)
    code, out, err = run(*arguments, "--stop-pid", sampler.pid)
    assert (code, sampler.poll()) == (3, None)
    assert "gave up" in err and "--burn-in auto" in err and f"kill {sampler.pid}" in err
    assert "idata" not in err and "monitor" not in err
    assert "burn-in" in column(out, "reason")["rate"]
    assert column(out, "reason") == column(run("summary", path, "--format", "json")[1], "reason")

    code, out, _ = run(*arguments, "--burn-in", "auto")
    assert code == 0
    assert column(out, "sd")["rate"] == pytest.approx(0.05, rel=0.05)


def test_a_share_of_burn_in_is_left_to_outgrow_a_far_start(run, tmp_path, monkeypatch):
    lines = log_lines("state", far_start(3000, decay=20))
    path = tmp_path / "run.log"
    path.write_text("".join(lines[:700]))
    monkeypatch.setattr(watching, "sleep", lambda _: path.write_text("".join(lines)))
    code, _, err = run("watch", path, "--ess", 200, "--quiet", *AT_MOST)
    assert (code, "Watching continues" in err) == (0, True)


def test_no_give_up_watches_until_the_timeout_and_names_the_problem(run, tmp_path):
    paths = write_stan(tmp_path, {"mu": arma((2, 1000)) + np.array([[0], [5]])})
    arguments = ("watch", *paths, "--ess", 100, "--quiet")
    code, out, err = run(*arguments, *AT_MOST)
    assert (code, "gave up" in err, "--no-give-up" in err) == (3, True, True)
    assert "(a) the chains sit in different places" in out
    code, _, err = run(*arguments, "--no-give-up", "--timeout", 1)
    assert (code, "timed out" in err, "different places" in err) == (3, True, True)


def test_a_timeout_names_a_problem_that_only_the_kept_draws_show(run, tmp_path):
    paths = write_stan(tmp_path, {"mu": arma((2, 1000)) * [[1], [3]]})
    code, _, err = run("watch", *paths, "--ess", 1e5, "--quiet", *AT_ONCE)
    assert (code, "timed out" in err, "differ in spread" in err) == (3, True, True)


@pytest.mark.parametrize(("max_depth", "is_named"), [(6, True), (10, False)])
def test_a_lesser_problem_takes_one_line_even_when_quiet(run, tmp_path, max_depth, is_named):
    stats = {"treedepth__": np.full((2, 1000), 6)}
    paths = write_stan(tmp_path, {"mu": arma((2, 1000))}, stats, max_depth)
    code, _, err = run("watch", *paths, "--ess", 100, "--quiet", *AT_MOST)
    assert (code, len(err.splitlines())) == (0, int(is_named))
    assert ("maximum tree depth. mcmc-tavc diagnose says" in err) == is_named


@pytest.mark.parametrize("option", [("--keep", 300), ("--keep", 5000), ("--var-names", "mu")])
def test_a_funnel_is_found_from_the_statistics_of_the_kept_draws(run, tmp_path, option):
    tau = np.exp(arma((4, 1000)))
    thetas = {f"theta.{each}": tau * arma((4, 1000), seed=each) for each in range(1, 7)}
    stats = {"divergent__": (tau < 0.2).astype(int), "treedepth__": np.full(tau.shape, 3)}
    paths = write_stan(tmp_path, {"mu": arma((4, 1000), seed=8), "tau": tau, **thetas}, stats)
    code, out, err = run("watch", *paths, "--ess", 100, *option, "--quiet", *AT_MOST)
    assert (code, "<offset=mean, multiplier=tau>" in err, "(a) a funnel" in out) == (3, True, True)


def test_the_least_keep_that_is_accepted_can_stop(run, tmp_path):
    draws = arma((4, 850, 200))
    variables = {"mu": draws[..., 0]} | {f"x.{each}": draws[..., each] for each in range(1, 200)}
    arguments = ("watch", *write_stan(tmp_path, variables), "--ess", 400, "--quiet", *AT_MOST)
    code, _, err = run(*arguments, "--keep", 199)
    assert (code, "Use --keep 200 at least" in err) == (2, True)
    assert run(*arguments, "--keep", 200)[0] == 0
