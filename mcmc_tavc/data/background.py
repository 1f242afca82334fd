"""What is known of a run besides its draws: its model, and the settings that it has tried.

An adapter fills this in, and the result stores it. Advice is written from it.
"""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any, Protocol

import numpy as np

from mcmc_tavc.core.types import Floats

USUAL_TARGET_ACCEPT = 0.8
# NUTS accepts a little more often than it aims to. So these rates show the targets beside them.
TARGET_BY_ACCEPTANCE_RATE = {0.98: 0.99, 0.94: 0.95}
STORED_FIELDS = ("library", "arguments", "target_accept", "is_dense", "is_auto", "rewritten")


@dataclass(frozen=True)
class Prior:
    """What a model says of one free variable.

    Attributes
    ----------
    family : str
        The name of its distribution, such as "Normal".
    scales : list of str
        The free variables that set its spread.
    sd_formula : str
        Its scale, such as "tau * lam", if that is just their product.
    multiplied_by : list of str
        If it is the z of a non-centred term, the free variables that scale that term.
    width : float, optional
        Its scale, or a Uniform's range, if that is constant. It is infinite for a flat prior.
    can_be_rewritten : bool
        Whether ``tune="auto"`` can choose its form.
    """

    family: str
    scales: list[str] = field(default_factory=list)
    sd_formula: str = ""
    multiplied_by: list[str] = field(default_factory=list)
    width: float | None = None
    can_be_rewritten: bool = False


class Density(Protocol):
    """The log density of a model, as a function of the variables in which the sampler moves.

    Each variable has the name under which the result holds it.
    """

    def unconstrained(self, draws: Mapping[str, Any]) -> dict[str, Floats]:
        """Transform draws (draw, ...) of the free variables."""

    def of_sampler(self, point: Mapping[str, Any]) -> dict[str, Floats]:
        """Rename the variables of one of the sampler's own points."""

    def __call__(self, point: Mapping[str, Any]) -> float:
        """Give the log density of an unconstrained point."""


@dataclass
class Background:
    """The facts of one run. Whatever is not known is empty or None.

    Attributes
    ----------
    library : str
        What the model is written in: "pymc", "bambi" or "numpyro".
    arguments : dict
        The settings of the sampler as the user gave them.
    target_accept : float, optional
        The target acceptance in use.
    is_dense, is_auto : bool
        Whether a metric that allows for correlation, and whether ``tune="auto"``, has been tried.
    rewritten : dict, optional
        For each coordinate of a rewritten effect, the user's variable. None if no repair was tried.
    describe : callable, optional
        Gives the `priors`. It is called only if some advice needs them.
    density : Density, optional
        It is not stored, but what it has shown is.
    probes : dict
        What each test of the density has shown, by the test's name, in a form that JSON can hold.
    """

    library: str = ""
    arguments: dict[str, Any] = field(default_factory=dict)
    target_accept: float | None = None
    is_dense: bool = False
    is_auto: bool = False
    rewritten: dict[str, str] | None = None
    describe: Callable[[], dict[str, Prior]] | None = None
    density: Density | None = None
    probes: dict[str, Any] = field(default_factory=dict)
    _priors: dict[str, Prior] = field(default_factory=dict)
    _probed_at: dict[str, int] = field(default_factory=dict)

    @property
    def priors(self) -> Mapping[str, Prior]:
        """The prior of each free variable of the user's model."""
        describe, self.describe = self.describe, None
        if describe is not None:
            with suppress(Exception):  # Advice can do without them, but a run needs its verdict.
                self._priors = describe()
        return self._priors

    def probed(self, name: str, length: int, test: Callable[[Density], Any]) -> Any:
        """Give what a test of the density shows, for a run of this length.

        A test that has shown nothing is made again once the run is four times as long.
        """
        is_due = length >= 4 * self._probed_at.get(name, 0)
        if self.density is not None and is_due and not self.probes.get(name):
            self._probed_at[name] = length
            with suppress(Exception):  # A model may raise any error away from its draws.
                self.probes[name] = test(self.density)
        return self.probes.get(name)

    def to_json(self) -> str:
        """Give the attribute ``background`` of the ``tavc`` group."""
        priors = {name: asdict(prior) for name, prior in self._priors.items()}
        fields = {name: getattr(self, name) for name in STORED_FIELDS}
        return json.dumps(fields | {"priors": priors, "probes": self.probes})

    @classmethod
    def of_result(cls, recorded: Mapping[str, Any], stats: Mapping[Any, Any]) -> "Background":
        """Read the attributes of a ``tavc`` group. Where they say nothing, ask the statistics."""
        if "background" in recorded:
            fields = json.loads(recorded["background"])
            priors = {name: Prior(**own) for name, own in fields.pop("priors").items()}
            return cls(**fields, _priors=priors)
        if "tuning" in recorded:
            kept = json.loads(recorded["tuning"])[-1]
            is_dense = kept["metric"] == "dense"
            return cls(target_accept=kept["target_accept"], is_dense=is_dense, is_auto=True)

        of_nutpie = str(getattr(stats, "attrs", {}).get("inference_library_settings", ""))
        rates = [stats[name] for name in ("acceptance_rate", "mean_tree_accept") if name in stats]
        rate = float(np.mean(np.asarray(rates[0]))) if rates and np.size(rates[0]) else 0
        targets = (target for least, target in TARGET_BY_ACCEPTANCE_RATE.items() if rate >= least)
        return cls(target_accept=next(targets, None), is_dense="eigval_cutoff" in of_nutpie)
