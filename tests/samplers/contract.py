"""What every adapter must do. A test class takes these, and names its adapter as ``run``."""

import json
import re
import shutil
import signal
import traceback
import warnings

import arviz as az
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mcmc_tavc as mt
from mcmc_tavc.data.groups import group_names, group_of
from mcmc_tavc.monitor.judge import Judge
from mcmc_tavc.run.checkpoint import Checkpoint
from mcmc_tavc.run.controller import Controller
from mcmc_tavc.run.outcome import Outcome

NEVER = mt.StopRule(ess=1e9)
FIGURES = ["mean", "sd", "mcse_mean", "ess_mean", "ess_bulk", "ess_tail", "r_hat", "reliable"]


def length(idata):
    return idata.posterior.sizes["draw"]


def assert_described(idata):
    """The tavc group is the summary of exactly the draws returned."""
    group, sizes = idata.tavc, idata.posterior.sizes
    for dim in ("chain", "draw"):
        assert idata.sample_stats.sizes[dim] == sizes[dim]
    assert group["draws"][-1] == sizes["chain"] * sizes["draw"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mcmc_tavc.core.report.warn", lambda _: None)
        table = mt.summary(idata).loc[group["parameter"].values]
    for column in FIGURES:
        assert_allclose(group[column] * 1.0, table[column] * 1.0, rtol=1e-7, err_msg=column)
    assert (group.attrs["stopped_by"] == "target") == bool(group.attrs["target_met"])


def assert_met_by_arviz(idata, ess):
    assert idata.tavc.attrs["target_met"] == 1
    for method in ("mean", "bulk", "tail"):
        options = {"prob": (0.05, 0.95)} if method == "tail" else {}
        found = az.ess(group_of(idata, "posterior"), method=method, **options)
        assert all(each.min() >= ess for each in found.values())
    assert az.summary(idata)["ess_tail"].astype(float).min() >= ess
    assert all(each.max() <= 1.01 for each in az.rhat(group_of(idata, "posterior")).values())


def assert_advised(idata, caught, advice):
    """The one warning gives this advice on drawing more, unless the draws show a serious problem.

    A short and sound run now and then shows one by chance. The warning then gives its cure.
    """
    (message,) = [str(each.message) for each in caught if each.category is mt.TAVCWarning]
    if not re.search(advice, message):
        findings = mt.diagnose(idata).findings
        assert any(cure in message for cure in findings["advice"][findings["serious"]]), message


class AdapterContract:
    variable = "mu"

    def test_target(self, tmp_path, capsys):
        idata = self.run(stop=mt.StopRule(ess=500))
        assert_described(idata)
        assert_met_by_arviz(idata, 500)
        assert idata.tavc["ess_tail"].min() < 5 * 500
        shown = capsys.readouterr().err
        assert "Target met" in shown
        assert f"{length(idata):,} draws" in shown
        idata.to_netcdf(tmp_path / "run.nc")
        again = az.from_netcdf(tmp_path / "run.nc")
        assert again.tavc.attrs == idata.tavc.attrs
        assert_described(again)

    def test_cap(self):
        with pytest.warns(mt.TAVCWarning, match="cap of 130 ") as caught:
            idata = self.run(stop=mt.StopRule(ess=50_000, rhat=None), draws=130)
        assert_advised(idata, caught, r"About [\d,]+ more")
        assert_described(idata)
        assert (length(idata), idata.tavc.attrs["stopped_by"]) == (130, "cap")
        (warning,) = [each for each in caught if each.category is mt.TAVCWarning]
        assert "mcmc_tavc/" not in warning.filename

    def test_max_time(self):
        with pytest.warns(mt.TAVCWarning, match="out of time"):
            idata = self.run(stop=mt.StopRule(ess=1e9, max_time=0.3), draws=1_000_000)
        assert_described(idata)
        assert idata.tavc.attrs["stopped_by"] == "max_time"
        assert 100 <= length(idata) < 1_000_000

    def test_ctrl_c(self, monkeypatch):
        def interrupted(*args, **kwargs):
            monkeypatch.undo()
            signal.raise_signal(signal.SIGINT)

        monkeypatch.setattr(Judge, "verdict", interrupted)
        with pytest.warns(mt.TAVCWarning, match="interrupted"):
            idata = self.run(stop=NEVER, draws=1_000_000)
        assert_described(idata)
        assert idata.tavc.attrs["stopped_by"] == "interrupt"
        assert 100 <= length(idata) < 1_000_000

    def test_an_error_carries_the_draws(self, monkeypatch):
        redraw = Controller.redraw

        def fail_after_a_check(controller, urgent=False):
            # An error inside a check would count as a fault of the monitor.
            in_check = any(frame.name == "_check" for frame in traceback.extract_stack())
            if controller.status is not None and not in_check:
                monkeypatch.undo()
                raise OSError("the sampler broke")
            redraw(controller, urgent)

        monkeypatch.setattr(Controller, "redraw", fail_after_a_check)
        failure = pytest.raises(OSError, match="broke")
        with pytest.warns(mt.TAVCWarning, match="sampler failed"), failure as caught:
            self.run(stop=NEVER, draws=1_000_000)
        assert_described(caught.value.idata)
        assert caught.value.idata.tavc.attrs["stopped_by"] == "error"
        assert length(caught.value.idata) >= 100

    def test_ctrl_c_while_the_result_is_made_carries_the_draws(self, monkeypatch):
        final_result = Outcome.final_result

        def interrupted(*args):
            signal.raise_signal(signal.SIGINT)
            return final_result(*args)

        monkeypatch.setattr(Outcome, "final_result", interrupted)
        with pytest.raises(KeyboardInterrupt) as caught, pytest.warns(mt.TAVCWarning, match="cap"):
            self.run(stop=NEVER, draws=120)
        assert_described(caught.value.idata)
        assert length(caught.value.idata) == 120

    @pytest.mark.parametrize("broken", ["monitor.estimates.pool", "run.outcome.to_group"])
    def test_a_fault_in_the_monitor_costs_no_draw(self, broken, monkeypatch):
        monkeypatch.setattr(f"mcmc_tavc.{broken}", lambda *args, **kwargs: 1 / 0)
        with pytest.warns(mt.TAVCWarning, match="monitor failed.*ZeroDivisionError"):
            idata = self.run(stop=NEVER, draws=300)
        assert length(idata) == 300
        assert idata.posterior[self.variable].notnull().all()

    def test_a_mistake_shows_before_any_draw_is_judged(self, monkeypatch):
        monkeypatch.setattr(Judge, "verdict", lambda *args, **kwargs: pytest.exit("It sampled."))
        with pytest.raises(ValueError, match=f"'typo'.*'{self.variable}'"):
            self.run(stop=NEVER, monitor_vars="typo")
        with pytest.raises(ValueError, match=r"has shape \(7,\)"):
            self.run(stop=mt.StopRule(mcse={self.variable: [0.1] * 7}))


class KeepContract:
    def test_keep(self, tmp_path):
        rule = mt.StopRule(ess=50_000, rhat=None, ess_of=["mean"])
        with pytest.warns(mt.TAVCWarning, match="cap of 1,100"):
            thinned = self.run(stop=rule, draws=1100, keep=200)
        with pytest.warns(mt.TAVCWarning, match="cap of 1,100"):
            whole = self.run(stop=rule, draws=1100, keep=1100)
        assert thinned.posterior["draw"].values.tolist() == list(range(0, 1100, 8))
        for group in ("posterior", "sample_stats"):
            expected = group_of(whole, group).isel(draw=slice(None, None, 8))
            timeless = [name for name in expected if "time" not in name and "perf" not in name]
            xr.testing.assert_equal(group_of(thinned, group)[timeless], expected[timeless])
        for column in ("mean", "sd", "mcse_mean"):
            assert_allclose(thinned.tavc[column], mt.summary(whole)[column], rtol=1e-7)
        assert_allclose(thinned.tavc["ess_tail"], mt.summary(thinned)["ess_tail"], rtol=1e-7)
        with pytest.raises(ValueError, match="keep=100 is too small"):
            self.run(stop=mt.StopRule(ess=5000), keep=100)


class ResumeContract:
    def test_resume(self, tmp_path):
        with pytest.warns(mt.TAVCWarning, match="cap of 150 ") as caught:
            first = self.run(stop=mt.StopRule(ess=1500), draws=150)
        assert_advised(first, caught, r"To go on.*(stop=|stop_when\()mt.StopRule\(ess=1500\)")
        first.to_netcdf(tmp_path / "run.nc")
        idata = self.run(resume=az.from_netcdf(tmp_path / "run.nc"))
        assert_described(idata)
        assert_met_by_arviz(idata, 1500)
        assert idata.posterior["draw"].values.tolist() == list(range(length(idata)))
        assert set(group_names(idata)) ^ set(group_names(first)) <= {"sampler_state"}
        for name in ("posterior", "sample_stats"):
            old = group_of(first, name)
            kept = [name for name in old if old[name].dtype != object]
            xr.testing.assert_equal(group_of(idata, name).isel(draw=slice(150))[kept], old[kept])
        # No draw is replayed. Single numbers in float32 can be equal by chance, so compare pairs.
        pairs = idata.posterior["mu"].values @ [1, 1j]
        assert not np.isin(pairs[:, 200:], pairs[:, :150]).any()
        assert (abs(idata.tavc["mean"]) < 4 * idata.tavc["mcse_mean"]).all()
        assert (abs(idata.tavc["sd"] - 1) < 0.1).all()
        assert length(self.run(resume=idata)) == length(idata)

    def test_resume_thinned(self):
        rule = mt.StopRule(ess=50_000, rhat=None, ess_of=["mean"])
        with pytest.warns(mt.TAVCWarning, match="cap of 301"):
            first = self.run(stop=rule, draws=301, keep=100)
        with pytest.warns(mt.TAVCWarning, match="cap of 701"):
            idata = self.run(resume=first, draws=400)
        assert idata.posterior["draw"].values.tolist() == list(range(0, 701, 8))
        assert_allclose(idata.posterior["mu"][:, :38], first.posterior["mu"][:, ::2])
        assert idata.tavc["draws"][-1] == 701 * idata.posterior.sizes["chain"]
        assert_allclose(idata.tavc["ess_bulk"], mt.summary(idata)["ess_bulk"], rtol=1e-7)


class CheckpointContract:
    def test_checkpoint(self, tmp_path, monkeypatch):
        saving = {"stop": mt.StopRule(ess=600), "checkpoint": tmp_path / "run"}
        with pytest.warns(mt.TAVCWarning, match="cap of 110 ") as caught:
            first = self.run(draws=110, **saving)
        assert_advised(first, caught, "make the same call again")
        old = group_of(first, "posterior")
        xr.testing.assert_equal(mt.read_draws(tmp_path / "run"), old)

        idata = self.run(**saving)
        assert_described(idata)
        assert_met_by_arviz(idata, 600)
        assert set(group_names(idata)) <= {*group_names(first), "sampler_state"}
        whole = group_of(idata, "posterior")
        xr.testing.assert_equal(whole.isel(draw=slice(110)), old)
        xr.testing.assert_equal(mt.read_draws(tmp_path / "run"), whole)

        monkeypatch.setattr(Checkpoint, "add", lambda *args: pytest.exit("It sampled."))
        again = self.run(**saving)
        xr.testing.assert_equal(group_of(again, "posterior"), whole)
        assert again.tavc.attrs["target_met"] == 1


class KillContract:
    """``options`` has the sets of arguments to try. A copy of the folder stands for a kill."""

    options = ({},)

    def killed_after(self, method, folder, **arguments):
        """Run, and give a copy of the folder from just after the first save of this kind."""
        save = getattr(Checkpoint, method)
        copy = folder.with_name(f"{folder.name}_killed")

        def copying(checkpoint, *args, **kwargs):
            save(checkpoint, *args, **kwargs)
            if not copy.exists():
                shutil.copytree(folder, copy)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Checkpoint, method, copying)
            self.run(checkpoint=folder, **arguments)
        return copy

    def test_a_kill_in_tuning_and_another_in_sampling(self, option, tmp_path):
        arguments = {"ess": 200, "checkpoint_every": 0.01, **option}
        in_tuning = self.killed_after("save_tuning", tmp_path / "run", **arguments)
        second_job = self.run(checkpoint=shutil.copytree(in_tuning, tmp_path / "2"), **arguments)
        assert second_job.tavc.attrs["target_met"]
        assert "draws of an earlier job" in second_job.tavc.attrs["tuning_notes"]

        in_sampling = self.killed_after("save", in_tuning, **arguments)
        saved = mt.read_draws(in_sampling)[self.variable]
        idata = self.run(checkpoint=in_sampling, **arguments)
        assert_described(idata)
        assert idata.tavc.attrs["target_met"]
        if all(each["kept"] for each in json.loads(idata.tavc.attrs.get("tuning", "[]"))):
            assert_allclose(idata.posterior[self.variable][:, : saved.sizes["draw"]], saved)


class ThinnedCheckpointContract:
    def test_checkpoint_with_keep(self, tmp_path):
        rule = mt.StopRule(ess=50_000, rhat=None, ess_of=["mean"])
        saving = {"stop": rule, "keep": 100, "checkpoint": tmp_path, "checkpoint_every": 0.01}
        with pytest.warns(mt.TAVCWarning, match="cap of 301"):
            first = self.run(draws=301, **saving)
        with pytest.warns(mt.TAVCWarning, match="cap of 701"):
            idata = self.run(draws=701, **saving)
        draws = idata.posterior[self.variable]
        assert draws["draw"].values.tolist() == list(range(0, 701, 8))
        assert_allclose(draws[:, :38], first.posterior[self.variable][:, ::2])
        assert idata.tavc["draws"][-1] == 701 * draws.sizes["chain"]
        assert_allclose(mt.read_draws(tmp_path)[self.variable], draws)


class VerdictContract:
    """Needs ``run_flawed``, whose draws have a serious problem outside ``variable``."""

    def test_the_same_draws_get_the_same_verdict(self, tmp_path):
        # The target is easy, so only the problem can deny it.
        rule = mt.StopRule(ess=20, rhat=None, min_draws=600)
        target = {"stop": rule, "monitor_vars": self.variable}
        with warnings.catch_warnings(action="ignore", category=mt.TAVCWarning):
            live = self.run_flawed(draws=2000, checkpoint=tmp_path / "run", **target)
            saved = self.run_flawed(draws=2000, checkpoint=tmp_path / "run", **target)
            live.to_netcdf(tmp_path / "run.nc")
            stored = az.from_netcdf(tmp_path / "run.nc")
            resumed = self.run_flawed(draws=1, resume=stored, **target)
            tables = [mt.summary(each) for each in (live, stored)]
            results = (live, stored, resumed)
            found = [mt.diagnose(each, var_names=self.variable).findings for each in results]

        cause = live.tavc.attrs["problems"].partition(",")[0]
        assert (length(saved), length(resumed)) == (length(live), length(live) + 1)
        for result in (live, saved, resumed):
            assert not result.tavc.attrs["target_met"]
            assert result.tavc.attrs["problems"].partition(",")[0] == cause
        assert all((each["check"][0], each["serious"][0]) == (cause, True) for each in found)
        assert not any(table["reliable"].all() for table in tables)


class EveryContract(
    ThinnedCheckpointContract,
    AdapterContract,
    KeepContract,
    ResumeContract,
    CheckpointContract,
    VerdictContract,
):
    """All contracts, for an adapter that has every feature."""
