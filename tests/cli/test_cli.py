import json
import subprocess
import sys

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mcmc_tavc as mt
from tests.support import arma, stan_csv

DRAWS = arma((2, 1500, 3), [0.3])
NAMES = ["mu", "v.1", "v.2"]
SLOW_WRITER = """
import sys, time
time.sleep(0.5)
text = open(sys.argv[1], "rb").read()
with open(sys.argv[2], "wb", buffering=0) as file:
    for start in range(0, len(text), 997):
        file.write(text[start : start + 997])
        time.sleep(0.02)
"""


def files(folder, **options):
    paths = [folder / f"out{chain}.csv" for chain in range(2)]
    for path, values in zip(paths, DRAWS, strict=True):
        path.write_text(stan_csv(values, NAMES, **options))
    return [str(path) for path in paths]


def test_names_stay_text_and_nan_is_valid_json(run, tmp_path):
    path = tmp_path / "odd.csv"
    pd.DataFrame({"=1+1": DRAWS[0, :, 0], "[b]a|*c*": 1.0}).to_csv(path, index=False)
    assert "\n'=1+1," in run("summary", path, "--format", "csv")[1]
    assert r"[b]a\|\*c\*" in run("summary", path, "--format", "markdown")[1]
    assert "[b]a|*c*" in run("summary", path)[1]
    code, out, err = run("summary", path, "--format", "json")
    assert (code, json.loads(out)[1]["ess_bulk"], err.count("\n")) == (0, None, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "required"),
        ("summary absent.csv", "no such file"),
        ("summary .", "not a Zarr store"),
        ("summary out0.csv --format xml", "xml"),
        ("summary out0.csv --var-names mu,typo", "'typo'"),
        ("summary out0.csv --estimator best", "'best'"),
        ("watch out0.csv", "needs a target"),
        ("watch out0.csv --ess -1", "ess must"),
        ("watch out0.csv out0.csv --ess 9", "twice"),
        ("watch out0.csv --ess 9 --estimator geyer", "stored draws"),
        ("watch out0.csv --ess 9 --var-names typo", "'typo'"),
        ("watch new*.csv --ess 9", "List each chain's file by name"),
        ("watch out0.csv --ess 5000 --keep 100", "too small"),
        ("watch out0.csv --ess 9 --ess-of bulk,median", "'median'"),
        ("watch out0.csv --ess 9 --max-divergent 2", "share"),
        ("watch out0.csv --ess 9 --burn-in 1.5", "burn_in must"),
    ],
)
def test_a_mistake_gets_one_line(run, tmp_path, monkeypatch, arguments, message):
    files(tmp_path)
    monkeypatch.chdir(tmp_path)
    code, out, err = run(*arguments.split())
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "mcmc_tavc", "watch", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Exit codes" in done.stdout
    assert "numpy" not in done.stderr


def test_watch_waits_for_a_slow_writer_and_not_for_its_end(run, tmp_path):
    sources = files(tmp_path, warmup=100, finished=False)
    growing = [f"{source}.live" for source in sources]
    writers = [
        subprocess.Popen([sys.executable, "-c", SLOW_WRITER, *pair])
        for pair in zip(sources, growing, strict=True)
    ]
    code, out, err = run("watch", *growing, "--ess", 300, "--timeout", 100, "--format", "json")
    for writer in writers:
        writer.kill()
        writer.wait()
    assert code == 0
    assert "Target met" in err
    assert min(row["ess_mean"] for row in json.loads(out)) >= 300


def test_watch_tells_an_ended_run_from_a_timeout(run, tmp_path):
    code, out, err = run("watch", *files(tmp_path, warmup=100), "--ess", 1e5, "--format", "json")
    assert code == 3
    assert "more draws" in err
    assert_allclose([row["mcse_mean"] for row in json.loads(out)], mt.mcse(DRAWS[:, 100:]))
    assert run("watch", *files(tmp_path, finished=False), "--ess", 1e5, "--timeout", 0.3)[0] == 4
    assert (
        run("watch", *files(tmp_path), tmp_path / "late.csv", "--ess", 9, "--timeout", 0.3)[0] == 4
    )


def test_demo(run):
    code, out, err = run("demo", "--ess", 300)
    assert code == 0
    assert "Target met" in err
    # Integrating theta and mu out, and tau numerically, gives mu a posterior mean of 4.40.
    assert float(out.split("\nmu ")[1].split()[0]) == pytest.approx(4.4, abs=0.6)
