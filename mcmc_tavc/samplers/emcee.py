"""emcee, run until a rule is met.

Walkers are not independent chains, so no R-hat compares them. Their TAVC is pooled like that
of chains all the same: in benchmarks/ensemble.py that covers about 95%, with a far
smaller error than the TAVC of the ensemble mean.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mcmc_tavc.core.checks import check_count
from mcmc_tavc.core.text import listing
from mcmc_tavc.data.selection import Names
from mcmc_tavc.monitor.monitor import Monitor
from mcmc_tavc.monitor.row import Row
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.run.view import ChainProgress
from mcmc_tavc.samplers.chunked import run_in_chunks
from mcmc_tavc.samplers.result import Outcome, default_cap, describe, new_result

CHUNK = 100


class _WalkerMonitor(Monitor):
    _chains_are_independent = False


class _Ensemble:
    """Steps of a sampler, a chunk at a time."""

    def __init__(self, sampler: Any, state: Any, tune: int, store: bool) -> None:
        self._sampler, self._state, self._tune, self._store = sampler, state, tune, store
        self._steps: Iterator[Any] | None = None
        self._left = 0

    def advance(self, most: int) -> Any:
        """Give positions (walker, step, parameter)."""
        if self._steps is None and self._tune:
            self._state = self._sampler.run_mcmc(self._state, self._tune, store=False)
        if self._steps is None or not self._left:
            # emcee copies its whole store at each call, so one call lasts until the next check.
            self._left = most
            self._steps = self._sampler.sample(
                self._state,
                iterations=most,
                store=self._store,
                skip_initial_state_check=self._steps is not None,
            )
        positions = np.empty((self._sampler.nwalkers, min(self._left, CHUNK), self._sampler.ndim))
        for step in range(positions.shape[1]):
            self._state = next(self._steps)
            positions[:, step] = self._state.coords  # emcee reuses this buffer.
        self._left -= positions.shape[1]
        return positions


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
) -> Any:
    """Run an emcee ensemble until a rule is met.

    Walkers are not independent, so the R-hat of the rule and of the ``tavc`` group compares
    the two halves of the run, not the walkers.

    Parameters
    ----------
    sampler : emcee.EnsembleSampler
    initial_state : array_like (walker, parameter) or emcee.State
    stop, draws, monitor_vars, estimator, progressbar
        As in `sample`. A draw is one step of the whole ensemble.
    tune : int
        Burn-in steps, which are neither stored nor monitored.
    store : bool
        With False no draw is kept, and memory stays constant.
    names : list of str, optional
        A name for each parameter. By default the sampler's own, or else one vector ``x``.

    Returns
    -------
    InferenceData or DataTree
        With the group ``tavc`` and, if stored, ``posterior``, whose chains are the walkers.

    Examples
    --------
    >>> import emcee
    >>> sampler = emcee.EnsembleSampler(16, 2, lambda x: -0.5 * x @ x)
    >>> start = np.random.default_rng(0).normal(size=(16, 2))
    >>> idata = mt.sample_emcee(sampler, start, stop=mt.StopRule(ess=400), progressbar=False)
    >>> idata.tavc.attrs["target_met"], idata.posterior.sizes["chain"]
    (1, 16)
    """
    cap = default_cap(draws, stop)
    if not hasattr(sampler, "nwalkers"):
        raise TypeError(f"Expected an emcee.EnsembleSampler, not {type(sampler).__name__}.")
    places: Any = getattr(sampler, "parameter_names", None) or {"x": slice(None)}
    if names is not None:
        if len(set(names)) != sampler.ndim or len(names) != sampler.ndim:
            raise ValueError(f"names must be {sampler.ndim} distinct names, not {listing(names)}.")
        places = {name: index for index, name in enumerate(names)}

    def named(positions: Any) -> dict[str, Any]:
        return {name: positions[..., place] for name, place in places.items()}

    monitor = _WalkerMonitor(monitor_vars, estimator, stop, sampler.nwalkers)
    no_draws = named(np.empty((0, sampler.ndim)))
    monitor._lay_out(no_draws)
    stored_before = sampler.iteration
    ensemble = _Ensemble(sampler, initial_state, check_count("tune", tune), store)
    stopped_by, notes = run_in_chunks(
        lambda most: dict(enumerate(map(named, ensemble.advance(most)))),
        lambda n: [ChainProgress(f"of {sampler.nwalkers} walkers", n, tuning=not n)],
        monitor,
        cap,
        progressbar,
    )
    groups = {}
    if store:
        positions = sampler.get_chain(discard=stored_before).swapaxes(0, 1)
        groups["posterior"] = Row.of_blocks(no_draws, None, {}, {}).draws_dataset(named(positions))
    return describe(Outcome(new_result(groups), monitor, stopped_by, notes=notes), "emcee")
