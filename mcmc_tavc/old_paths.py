"""The paths under which earlier releases offered a name, or wrote a class into a pickle.

To move or rename such a class, add a line to `OLD_PATHS`. Its old path then keeps importing, and
so `pickle` finds it too. Nothing is loaded until somebody asks for an old path.
"""

import importlib
import sys
from collections.abc import Sequence
from functools import partial
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

PACKAGE = "mcmc_tavc"

# Each old path, and the path of today. Both leave out the name of the package.
OLD_PATHS = {
    # The first release, ebb5fec.
    "gate.TAVCWarning": "core.report.TAVCWarning",
    "monitor.record.Record": "monitor.old_pickles.RemovedClass",
    "monitor.row.Row": "monitor.scalars.ScalarLayout",
    "monitor.schedule.Schedule": "monitor.old_pickles.RemovedClass",
    "stats.autocorrelation.LjungBox": "timeseries.ljung_box.LjungBox",
    "stats.layout.Layout": "data.layout.Layout",
    # Both that release and a4f97df.
    "samplers.pymc_callback.TAVCCallback": "samplers.pymc.callback.TAVCCallback",
    "stats.ar_fit.ARFit": "timeseries.ar_fit.ARFit",
    "stats.fitting.ModelFit": "timeseries.fitting.ModelFit",
    # The release a4f97df.
    "diagnostics.diagnosis.Diagnosis": "report.diagnosis.Diagnosis",
    "diagnostics.mcse_of.DerivedValue": "stats.mcse_of.DerivedValue",
    "diagnostics.panels.Portrait": "report.panels.ScalarPlots",
    "diagnostics.verdict.Entry": "report.diagnosis_text.Entry",
    "diagnostics.verdict.Verdict": "report.diagnosis_text.DiagnosisText",
    "stats.ljung_box.LjungBox": "timeseries.ljung_box.LjungBox",
    "stats.summary_table.Printing": "report.summary_table.Printing",
    "stats.summary_table.SummaryTable": "report.summary_table.SummaryTable",
}


def _is_on_an_old_path(module_name: str) -> bool:
    """Tell whether an old path leads through this module, whose full name is given."""
    return any(f"{PACKAGE}.{path}".startswith(f"{module_name}.") for path in OLD_PATHS)


def old_attribute(module_name: str, name: str) -> Any:
    """Give the class, function or submodule that a module once had under this name."""
    full_path = f"{module_name}.{name}"
    new_path = OLD_PATHS.get(full_path.removeprefix(f"{PACKAGE}."))
    if new_path is not None:
        new_module, _, new_name = new_path.rpartition(".")
        return getattr(importlib.import_module(f"{PACKAGE}.{new_module}"), new_name)
    if _is_on_an_old_path(full_path):
        return importlib.import_module(full_path)
    raise AttributeError(f"module {module_name!r} has no attribute {name!r}")


class _OldNamesLoader(SourceFileLoader):
    """Loads a module as usual, and lets it answer to its old names too.

    A module that no longer exists has an empty ``path``, and has only the old names.
    """

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(old_attribute, module.__name__)
        if self.path:
            super().exec_module(module)


class _OldPathFinder:
    """Finds the modules on the old paths, and leaves every other import to Python."""

    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name == PACKAGE or not _is_on_an_old_path(name):
            return None
        spec = PathFinder.find_spec(name, path)
        # A removed package can leave a folder of cached files behind. That has no origin.
        if spec is None or spec.origin is None:
            return ModuleSpec(name, _OldNamesLoader(name, ""), is_package=True)
        if isinstance(spec.loader, SourceFileLoader):
            spec.loader = _OldNamesLoader(name, spec.origin)
        return spec


def register_old_paths() -> None:
    """Let ``import`` and `pickle` find the old paths."""
    if _OldPathFinder not in sys.meta_path:
        sys.meta_path.insert(0, _OldPathFinder)
