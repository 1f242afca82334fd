"""The import paths in a release's manual keep working, wherever the classes are today."""

import importlib
import pkgutil

import numpy as np
import pytest

import mcmc_tavc as mt
from mcmc_tavc.old_paths import OLD_PATHS
from tests.test_package import python

DRAWS = {"x": np.random.default_rng(0).normal(size=(2, 500))}
# Each class in docs/api.md of a release, with a call that returns one.
MANUAL = {
    "monitor.status.Status": lambda: mt.Monitor().status,
    "monitor.rule.StopRule": lambda: mt.StopRule(ess=400),
    "monitor.monitor.Monitor": lambda: mt.Monitor(),
    "samplers.pymc_callback.TAVCCallback": lambda: mt.TAVCCallback(),
    "streaming.recursive.RecursiveTAVC": lambda: mt.RecursiveTAVC(),
    "diagnostics.diagnosis.Diagnosis": lambda: mt.diagnose(DRAWS),
    "diagnostics.mcse_of.DerivedValue": lambda: mt.mcse_of(lambda means: means["x"], DRAWS),
    "stats.ljung_box.LjungBox": lambda: mt.ljung_box(DRAWS),
    "stats.ar_fit.ARFit": lambda: mt.fit_ar(DRAWS),
    "stats.fitting.ModelFit": lambda: mt.whittle(DRAWS, mt.ARMA(1, 0)),
    "series.recursions.Predictors": lambda: mt.durbin_levinson([2, 1]),
    "models.arfima.ARMA": lambda: mt.ARMA(1, 0),
    "models.arfima.ARFIMA": lambda: mt.ARFIMA(0, 0),
    "models.poisson.PoissonAR": lambda: mt.PoissonAR(),
    "gate.TAVCWarning": lambda: mt.TAVCWarning(),
}


def imported(path):
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(f"mcmc_tavc.{module}"), name)


@pytest.mark.parametrize("path", MANUAL)
def test_a_path_in_the_manual_gives_the_class_in_use(path):
    assert imported(path) is type(MANUAL[path]())


@pytest.mark.parametrize("path", OLD_PATHS)
def test_every_line_of_the_table_leads_to_its_target(path):
    assert imported(path) is pkgutil.resolve_name(f"mcmc_tavc.{OLD_PATHS[path]}")


def test_what_never_existed_is_still_missing():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("mcmc_tavc.diagnostics.typo")
    assert not hasattr(importlib.import_module("mcmc_tavc.diagnostics.diagnosis"), "Typo")
    assert not hasattr(mt, "typo")


def test_old_paths_work_in_a_new_process_and_load_nothing_until_used():
    code = """
import sys
import mcmc_tavc as mt
import mcmc_tavc.diagnostics.diagnosis
assert "numpy" not in sys.modules

# A class that is renamed within a module that stays.
mt.old_paths.OLD_PATHS["models.poisson.Counts"] = "models.poisson.PoissonAR"
from mcmc_tavc.models.poisson import Counts
print(Counts.__name__, mt.stats.ar_fit.ARFit.__name__)
"""
    assert python(code).split() == ["PoissonAR", "ARFit"]
