"""`watch` on samplers of trees: MrBayes' split frequencies, and its files of trees."""

import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest

from mcmc_tavc.cli import processes, watching
from tests.support import arma

FOLDER = Path(__file__).parent / "mrbayes"
DIAGNOSTICS = (FOLDER / "toy.nex.mcmc").read_text()
# What MrBayes printed at the end of that run.
LAST_SPLIT_SD = "0.025543"
TARGET = ("--ess", 100, "--quiet")
AT_ONCE = ("--timeout", 1e-9)


def analysis(folder, diagnostics=DIAGNOSTICS, logs=("toy.run1.p", "toy.run2.p")):
    """Write logs that meet the target, beside a ``.mcmc`` file."""
    if diagnostics is not None:
        (folder / "toy.mcmc").write_text(diagnostics)
    id_line = DIAGNOSTICS.splitlines(keepends=True)[0]
    for seed, name in enumerate(logs):
        log = pd.DataFrame(arma((1, 1000, 2), seed=seed)[0], columns=["LnL", "TL"])
        (folder / name).write_text(id_line + log.rename_axis("Gen").to_csv(sep="\t"))
    return [folder / name for name in logs]


@pytest.mark.parametrize(
    ("option", "expected", "said"),
    [
        ((), 4, f"is {LAST_SPLIT_SD}, and must be under 0.01"),
        (("--split-sd", 0.025), 4, "must be under 0.025"),
        (("--split-sd", 0.026), 0, f"is {LAST_SPLIT_SD}, under 0.026"),
        (("--split-sd", "none"), 0, "Trees were not judged"),
        (("--split-sd", -1), 2, "--split-sd"),
        (("--split-sd", "low"), 2, "--split-sd"),
    ],
)
def test_the_last_split_frequencies_must_be_under_the_limit(run, tmp_path, option, expected, said):
    code, _, err = run("watch", *analysis(tmp_path), *TARGET, *AT_ONCE, *option)
    assert (code, said in err) == (expected, True)
    assert code == 0 or "Target met" not in err


def test_the_watch_goes_on_until_the_trees_agree(run, tmp_path, monkeypatch):
    agreed = DIAGNOSTICS + DIAGNOSTICS.splitlines()[-1].replace(LAST_SPLIT_SD, "0.009") + "\n"
    logs = analysis(tmp_path)
    monkeypatch.setattr(watching, "sleep", lambda _: (tmp_path / "toy.mcmc").write_text(agreed))
    code, _, err = run("watch", *logs, *TARGET, "--timeout", 20)
    assert (code, "is 0.009, under 0.01" in err) == (0, True)


@pytest.mark.parametrize(
    "diagnostics",
    [
        "",
        DIAGNOSTICS[: DIAGNOSTICS.index("\n2000\t") + 1],
        DIAGNOSTICS.replace(LAST_SPLIT_SD, "NA"),
        DIAGNOSTICS.removesuffix("25543\n"),
    ],
    ids=["empty", "only a header", "NA", "a row that is cut off at 0.0"],
)
def test_a_figure_that_is_still_to_come_is_waited_for(run, tmp_path, diagnostics):
    code, _, err = run("watch", *analysis(tmp_path, diagnostics), *TARGET, *AT_ONCE)
    assert (code, "The trees hold the run back" in err) == (4, True)


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"diagnostics": None}, "toy.mcmc is missing"),
        ({"diagnostics": DIAGNOSTICS.replace("AvgStdDev", "MaxStdDev")}, "no column AvgStdDev(s)"),
        ({"diagnostics": DIAGNOSTICS.replace("[ID: ", "[ID: 1")}, "another analysis"),
        ({"logs": ["toy.p"]}, "only one run"),
        ({"logs": ["toy.txt"]}, "renamed"),
    ],
)
def test_trees_that_cannot_be_judged_are_said_to_be_so(run, tmp_path, files, cause):
    code, _, err = run("watch", *analysis(tmp_path, **files), *TARGET, *AT_ONCE)
    last_line = err.splitlines()[-1]
    assert (code, "Trees were not judged" in last_line, cause in last_line) == (0, True, True)


@pytest.mark.parametrize(("counter", "has_trees"), [("state", 1), ("Iteration", 1), ("draw", 0)])
def test_beast_and_revbayes_have_trees_that_are_not_judged(run, tmp_path, counter, has_trees):
    log = pd.DataFrame(arma((1, 1000, 3))[0], columns=["Posterior", "Likelihood", "Prior"])
    log.rename_axis(counter).to_csv(tmp_path / "run.log", sep="\t")
    code, _, err = run("watch", tmp_path / "run.log", *TARGET, *AT_ONCE)
    assert (code, "Trees were not judged" in err) == (0, has_trees)


def test_only_whole_tree_files_of_the_ended_process_are_closed(run, tmp_path):
    trees = "#NEXUS\nbegin trees;\n   tree gen.0 = [&U] (1,2,3);\n"
    texts = {"toy.run1.t": trees, "toy.run2.t": trees + "   tree gen.1", "toy.run3.t": trees}
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    arguments = ("watch", *analysis(tmp_path), *TARGET, "--split-sd", 0.1)
    with (
        open(tmp_path / "toy.run1.t", "a") as first,
        open(tmp_path / "toy.run2.t", "a") as second,
        subprocess.Popen(["sleep", "30"], stdout=first, stderr=second) as sampler,
    ):
        code, _, err = run(*arguments, "--stop-pid", sampler.pid)
    assert code == 0
    texts["toy.run1.t"] += "\nend;\n"
    assert {name: (tmp_path / name).read_text() for name in texts} == texts
    assert "toy.run2.t is cut off" in err
    assert f'needs a last line "end;" in {tmp_path / "toy.run3.t"}' in err


@pytest.mark.skipif(not shutil.which("mb"), reason="MrBayes is not installed.")
def test_sumt_reads_the_trees_of_a_real_run_that_was_ended(run, tmp_path, monkeypatch):
    monkeypatch.setattr(processes, "GRACE_SECONDS", 0.1)
    monkeypatch.chdir(tmp_path)
    script = (FOLDER / "toy.nex").read_text()
    Path("toy.nex").write_text(script.replace("ngen=20000", "ngen=100000000"))
    Path("sumt.nex").write_text(script[: script.index("mcmc ")] + "sumt filename=toy.nex;\nend;\n")
    logs = ("toy.nex.run1.p", "toy.nex.run2.p")
    arguments = ("watch", *logs, *TARGET, "--rhat", 1.1, "--split-sd", 0.05, "--timeout", 60)
    quiet = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL}
    with subprocess.Popen(["mb", "toy.nex"], **quiet) as sampler:
        try:
            _, _, err = run(*arguments, "--stop-pid", sampler.pid)
        finally:
            sampler.kill()
    assert err.count('added the last line "end;"') == 2
    subprocess.run(["mb", "sumt.nex"], timeout=60, **quiet)
    assert Path("toy.nex.con.tre").exists()
