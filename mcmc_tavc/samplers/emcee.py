"""emcee, run until a rule is met.

Walkers are not independent chains. Their TAVC is pooled like that of chains all the same: in
benchmarks/ensemble.py that covers about 95%, with a far smaller error than the TAVC of the
ensemble mean.
"""

from collections.abc import Generator, Mapping, Sequence
from typing import Any

import numpy as np

from mcmc_tavc.core.checks import check_count, is_numeric
from mcmc_tavc.core.text import listing
from mcmc_tavc.data.selection import Names
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.run.containers import SamplingResult
from mcmc_tavc.run.earlier import EarlierRun, another_model
from mcmc_tavc.run.settings import sampling_settings
from mcmc_tavc.run.source import DrawBlock
from mcmc_tavc.run.stepped import run_stepped, storable
from mcmc_tavc.samplers.libraries import require


class _Ensemble:
    """A `SteppedSampler`. ``places`` says where each variable lies in a walker's position."""

    name = "emcee"

    def __init__(
        self, sampler: Any, state: Any, tune: int, store: bool, places: Mapping[str, Any]
    ) -> None:
        self._sampler, self._state, self._tune = sampler, state, tune
        self._store, self._places, self._started = store, places, False

    def example(self) -> dict[str, Any]:
        return self._named(np.empty((0, self._sampler.ndim)))

    def _named(self, positions: Any) -> dict[str, Any]:
        return {name: positions[..., place] for name, place in self._places.items()}

    def draw(self, count: int) -> Generator[DrawBlock, None, None]:
        sampler = self._sampler
        if self._tune:
            self._state, self._tune = sampler.run_mcmc(self._state, self._tune, store=False), 0
        options = {"store": self._store, "skip_initial_state_check": self._started}
        self._started = True
        try:
            for state in sampler.sample(self._state, iterations=count, **options):
                # emcee changes its state in place, and a half-made step must not be resumed from.
                self._state = type(state)(state, copy=True)
                yield DrawBlock(self._named(self._state.coords[:, None]), _stats(self._state))
        finally:
            self._leave_resumable()

    def _leave_resumable(self) -> None:
        """Do what ``run_mcmc`` would, and free the rows that were reserved but not filled."""
        if hasattr(self._state, "coords"):
            self._sampler._previous_state = self._state  # noqa: SLF001
        backend = self._sampler.backend
        for name in ("chain", "log_prob", "blobs"):
            if isinstance(rows := vars(backend).get(name), np.ndarray):
                setattr(backend, name, rows[: backend.iteration])

    def last_state(self) -> dict[str, Any]:
        return {}


def _stats(state: Any) -> dict[str, Any]:
    """Give the log density and the numeric blobs (walker, 1, ...) of a step."""
    blobs, stats = state.blobs, {"lp": state.log_prob}
    if blobs is not None:
        stats |= {name: blobs[name] for name in blobs.dtype.names or ()} or {"blobs": blobs}
    return {storable(name): x[:, None] for name, x in stats.items() if is_numeric(x.dtype)}


def _resumed(sampler: Any, places: Mapping[str, Any], earlier: EarlierRun) -> Any:
    """Give the state at the last draw, with random numbers that no earlier part has used."""
    if earlier.chains != sampler.nwalkers:
        raise another_model(f"it has {earlier.chains} walkers, and the sampler {sampler.nwalkers}")
    positions = np.zeros((sampler.nwalkers, sampler.ndim))
    earlier.check_variables({storable(name): positions[:, at] for name, at in places.items()})
    for name, place in places.items():
        positions[:, place] = earlier.values[storable(name)][:, -1]
    log_prob, blobs = sampler.compute_log_prob(positions)
    if "lp" in earlier.stats and not np.allclose(log_prob, earlier.stats["lp"].isel(draw=-1)):
        raise another_model("the log density of its last draws is not this sampler's")
    random_state = np.random.RandomState(earlier.seed(sampler.random_state[1])).get_state()
    return require("emcee", "emcee").State(positions, log_prob, blobs, random_state)


def sample_emcee(
    sampler: Any,
    initial_state: Any,
    *,
    stop: StopRule | None = None,
    draws: int | None = None,
    tune: int = 1000,
    store: bool = True,
    names: Sequence[str] | None = None,
    monitor_vars: Names = None,
    estimator: str = "multiscale",
    progressbar: bool = True,
    resume: Any = None,
    keep: int | None = None,
) -> SamplingResult:
    """Run an emcee ensemble until a rule is met.

    The walkers are judged as chains, as `summary` and ArviZ will judge them. Without stored
    draws, R-hat compares the two halves of the run instead.

    Parameters
    ----------
    sampler : emcee.EnsembleSampler
        One step of its whole ensemble counts as a draw.
    initial_state : array_like (walker, parameter) or emcee.State
        None goes on from the sampler's last step. With ``resume`` it is not used.
    stop, draws, monitor_vars, estimator, progressbar, resume, keep
        As in `sample`.
    tune : int
        Burn-in steps, which are neither stored nor monitored.
    store : bool
        With False no draw is kept, and memory stays constant. With ``keep``, the sampler's
        own backend stores nothing.
    names : list of str, optional
        A name for each parameter. By default the sampler's own, or else one vector ``x``.

    Returns
    -------
    InferenceData or DataTree
        With the group ``tavc`` and, if stored, ``posterior``, whose chains are the walkers,
        and ``sample_stats``, with the log density and any numeric blobs.

    Examples
    --------
    >>> import emcee
    >>> sampler = emcee.EnsembleSampler(16, 2, lambda x: -0.5 * x @ x)
    >>> start = np.random.default_rng(0).normal(size=(16, 2))
    >>> idata = mt.sample_emcee(sampler, start, stop=mt.StopRule(ess=400), progressbar=False)
    >>> idata.tavc.attrs["target_met"], idata.posterior.sizes["chain"]
    (1, 16)
    """
    if not hasattr(sampler, "nwalkers"):
        raise TypeError(f"Expected an emcee.EnsembleSampler, not {type(sampler).__name__}.")
    places: Any = getattr(sampler, "parameter_names", None) or {"x": slice(None)}
    if names is not None:
        if len(set(names)) != sampler.ndim or len(names) != sampler.ndim:
            raise ValueError(f"names must be {sampler.ndim} distinct names, not {listing(names)}.")
        places = {name: index for index, name in enumerate(names)}
    settings = sampling_settings(
        "mt.sample_emcee(sampler, None, " if store else None,
        stop=stop,
        draws=draws,
        chains=sampler.nwalkers,
        monitor_vars=monitor_vars,
        estimator=estimator,
        progressbar=progressbar,
        keep=keep,
        resume=resume,
    )
    settings.state.independent, tune = False, check_count("tune", tune)
    if not store and (keep is not None or resume is not None):
        raise ValueError("keep= and resume= return draws, so they do not go with store=False.")
    if settings.earlier is not None:
        initial_state, tune = _resumed(sampler, places, settings.earlier), 0
    elif initial_state is None and (initial_state := vars(sampler).get("_previous_state")) is None:
        raise ValueError("initial_state is None, but the sampler has no last step to go on from.")
    ensemble = _Ensemble(sampler, initial_state, tune, store and settings.keep is None, places)
    return run_stepped(ensemble, settings, store=store)
