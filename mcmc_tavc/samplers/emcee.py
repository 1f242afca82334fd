"""emcee, run until a rule is met.

Walkers are not independent chains, but their TAVC is pooled as if they were. In
benchmarks/ensemble.py the intervals from that cover about 95%, and the estimate has a far smaller
error than the TAVC of the ensemble mean.
"""

from collections import deque
from collections.abc import Generator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mcmc_tavc.core.checks import check_count, is_numeric
from mcmc_tavc.core.text import listing
from mcmc_tavc.data.selection import Names
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.run.checkpoint import DEFAULT_INTERVAL, FolderPath, open_checkpoint
from mcmc_tavc.run.containers import SamplingResult, draws_dataset, new_result
from mcmc_tavc.run.earlier import AnotherModel, EarlierRun
from mcmc_tavc.run.fingerprint import check_same_density
from mcmc_tavc.run.head_start import HeadStart
from mcmc_tavc.run.plan import AUTO, cannot_tune
from mcmc_tavc.run.rule_keywords import RuleFields, chosen_rule
from mcmc_tavc.run.settings import sampling_settings
from mcmc_tavc.run.source import DrawBlock
from mcmc_tavc.run.stepped import TuningBlock, run_stepped, storable
from mcmc_tavc.samplers.internals import EMCEE_LAST_STATE
from mcmc_tavc.samplers.libraries import require

if TYPE_CHECKING:
    from emcee import EnsembleSampler, State

# For each variable, the columns of a walker's position that hold it.
Columns = Mapping[str, int | slice | Sequence[int]]

# The attribute of an ``HDFBackend`` that gives the number of its first step after burn-in.
FIRST_DRAW = "mcmc_tavc_first_draw"
# For each walker, a run stores this many of the last proposals that had a density of 0.
# No draw can show that a bound has been widened, but these do.
OUTSIDE_POINTS = 4


class _Ensemble:
    """The `SteppedSampler` for emcee. With ``store``, emcee's own backend stores the steps too."""

    name = "emcee"

    def __init__(
        self, sampler: "EnsembleSampler", state: Any, tune: int, store: bool, columns: Columns
    ) -> None:
        self._sampler = sampler
        self._state = state
        self._tune = tune
        self._store = store
        self._columns = columns
        self._started = False
        self._outside: deque[NDArray[Any]] = deque(maxlen=OUTSIDE_POINTS * sampler.nwalkers)

    def example(self) -> dict[str, NDArray[Any]]:
        return self._variables(np.empty((0, self._sampler.ndim)))

    def draw(self, count: int) -> Generator[DrawBlock | TuningBlock, None, None]:
        compute_log_prob = self._sampler.compute_log_prob

        def noting_outside(positions: NDArray[Any]) -> tuple[NDArray[Any], Any]:
            log_densities, blobs = compute_log_prob(positions)
            self._outside.extend(np.asarray(positions)[np.isneginf(log_densities)])
            return log_densities, blobs

        own_attributes = vars(self._sampler)
        was_replaced = "compute_log_prob" in own_attributes
        own_attributes["compute_log_prob"] = noting_outside
        try:
            yield from self._draw(count)
        finally:
            del own_attributes["compute_log_prob"]
            if was_replaced:
                own_attributes["compute_log_prob"] = compute_log_prob

    def _draw(self, count: int) -> Generator[DrawBlock | TuningBlock, None, None]:
        if self._tune:
            for state in self._sampler.sample(self._state, iterations=self._tune, store=False):
                self._state = type(state)(state, copy=True)
                yield TuningBlock(1, self._tune, {})
            self._tune = 0
        steps = self._sampler.sample(
            self._state, iterations=count, store=self._store, skip_initial_state_check=self._started
        )
        self._started = True
        try:
            for state in steps:
                # emcee changes its state in place, so copy it: a run must not be resumed from a
                # step that is half made.
                self._state = type(state)(state, copy=True)
                positions = self._state.coords[:, np.newaxis]
                yield DrawBlock(self._variables(positions), _stats(self._state))
        finally:
            self._leave_resumable()

    def last_state(self) -> dict[str, Any]:
        """Give the points outside, padded with NaN. During burn-in, also give the positions."""
        walkers, dimension = self._sampler.nwalkers, self._sampler.ndim
        state = {}
        if self._outside:
            outside = np.full((walkers * OUTSIDE_POINTS, dimension), np.nan)
            outside[: len(self._outside)] = self._outside
            state["outside"] = outside.reshape(walkers, OUTSIDE_POINTS, dimension)
        if self._tune and hasattr(self._state, "coords"):
            state |= {"position": self._state.coords, "log_density": self._state.log_prob}
        return state

    def _variables(self, positions: NDArray[Any]) -> dict[str, NDArray[Any]]:
        return {name: positions[..., columns] for name, columns in self._columns.items()}

    def _leave_resumable(self) -> None:
        """Leave the sampler as ``run_mcmc`` would, and free the rows that were never filled."""
        if hasattr(self._state, "coords"):  # Before the first step, it may be a plain array.
            EMCEE_LAST_STATE.set(self._sampler, self._state)
        backend = self._sampler.backend
        for name in ("chain", "log_prob", "blobs"):
            rows = vars(backend).get(name)
            if isinstance(rows, np.ndarray):
                setattr(backend, name, rows[: backend.iteration])


def _stats(state: "State") -> dict[str, NDArray[Any]]:
    """Give the log density and the numeric blobs of one step, as arrays (walker, 1, ...)."""
    stats = {"lp": state.log_prob}
    blobs = state.blobs
    if blobs is not None and blobs.dtype.names:
        stats.update({name: blobs[name] for name in blobs.dtype.names})
    elif blobs is not None:
        stats["blobs"] = blobs
    return {
        storable(name): values[:, np.newaxis]
        for name, values in stats.items()
        if is_numeric(values.dtype)
    }


def _columns(sampler: "EnsembleSampler", names: Sequence[str] | None) -> Columns:
    """Name the parameters by ``names``, or as the sampler does, or else as one vector ``x``."""
    if names is None:
        return getattr(sampler, "parameter_names", None) or {"x": slice(None)}
    if len(set(names)) != sampler.ndim or len(names) != sampler.ndim:
        raise ValueError(f"names must be {sampler.ndim} distinct names, not {listing(names)}.")
    return {name: index for index, name in enumerate(names)}


def _resumed_state(sampler: "EnsembleSampler", columns: Columns, earlier: EarlierRun) -> "State":
    """Give the state at the last draw, with random numbers that the earlier run has not used."""
    if earlier.chains != sampler.nwalkers:
        raise AnotherModel(f"it has {earlier.chains} walkers, and the sampler {sampler.nwalkers}")
    example = np.zeros((0, sampler.ndim))
    earlier.check_variables({storable(name): example[:, own] for name, own in columns.items()})
    positions = np.zeros((sampler.nwalkers, earlier.posterior.sizes["draw"], sampler.ndim))
    for name, own in columns.items():
        positions[..., own] = earlier.values[storable(name)]

    state = _state_at(sampler, positions[:, -1].copy(), earlier.seed(sampler.random_state[1]))
    if "lp" in earlier.stats and earlier.stats_follow_posterior:
        stored = earlier.stats["lp"].values
        check_same_density(stored[:, -1], state.log_prob)
        # A bound that has been narrowed shows at the most extreme draws.
        flat = positions.reshape(-1, sampler.ndim)
        extremes = np.unique([flat.argmin(axis=0), flat.argmax(axis=0)])
        check_same_density(stored.ravel()[extremes], sampler.compute_log_prob(flat[extremes])[0])
    outside = np.asarray(earlier.sampler_state.get("outside", example)).reshape(-1, sampler.ndim)
    outside = outside[~np.isnan(outside).any(axis=1)]
    if len(outside) and np.isfinite(sampler.compute_log_prob(outside)[0]).any():
        raise AnotherModel("points that had a density of 0 now have more, so a bound has changed")
    return state


def _state_at(sampler: "EnsembleSampler", positions: NDArray[Any], seed: int) -> "State":
    log_prob, blobs = sampler.compute_log_prob(positions)
    random_state = np.random.RandomState(seed).get_state()
    return require("emcee", "emcee").State(positions, log_prob, blobs, random_state)


def _saved_burn_in(sampler: "EnsembleSampler", head: HeadStart) -> "State":
    """Give the state that a job has saved during burn-in, unless it is another density's."""
    positions = head.arrays.get("position", np.zeros(0))
    if positions.shape != (sampler.nwalkers, sampler.ndim):
        raise AnotherModel("it has other parameters")
    seed = np.random.default_rng([head.tuned, *sampler.random_state[1]]).integers(2**31)
    state = _state_at(sampler, positions.copy(), int(seed))
    check_same_density(head.arrays["log_density"], state.log_prob)
    return state


def _is_in_file(backend: Any) -> bool:
    return isinstance(backend, require("emcee", "emcee").backends.HDFBackend)


def _mark_first_draw(backend: Any) -> None:
    """Note in an ``HDFBackend`` that the steps from now on are draws, and not burn-in."""
    if _is_in_file(backend):
        first_draw = backend.iteration
        with backend.open("a") as file:
            file[backend.name].attrs[FIRST_DRAW] = first_draw


def _draws_in_file(
    sampler: "EnsembleSampler", columns: Columns, tune: int
) -> SamplingResult | None:
    """Give the draws that the sampler's ``HDFBackend`` holds, if it has one, as a result.

    If `sample_emcee` has not written the file, its first ``tune`` steps count as burn-in.
    """
    backend = sampler.backend
    if not _is_in_file(backend):
        return None
    with backend.open() as file:
        burn_in = int(file[backend.name].attrs.get(FIRST_DRAW, tune))
    if backend.iteration <= burn_in:
        return None
    positions = backend.get_chain(discard=burn_in)
    log_densities = backend.get_log_prob(discard=burn_in)
    walkers = range(sampler.nwalkers)
    values = {
        walker: {storable(name): positions[:, walker, own] for name, own in columns.items()}
        for walker in walkers
    }
    stats = {walker: {"lp": log_densities[:, walker]} for walker in walkers}
    return new_result(
        {"posterior": draws_dataset(values, {}, {}), "sample_stats": draws_dataset(stats, {}, {})}
    )


def sample_emcee(
    sampler: "EnsembleSampler",
    initial_state: "ArrayLike | State | None",
    *,
    stop: StopRule | None = None,
    draws: int | None = None,
    tune: int = 1000,
    store: bool = True,
    names: Sequence[str] | None = None,
    monitor_vars: Names = None,
    estimator: str = "multiscale",
    progressbar: bool = True,
    resume: SamplingResult | None = None,
    keep: int | None = None,
    checkpoint: FolderPath | None = None,
    checkpoint_every: float = DEFAULT_INTERVAL,
    **rule_fields: Unpack[RuleFields],
) -> SamplingResult:
    """Run an emcee ensemble until a rule is met.

    The walkers are judged as chains, as `summary` and ArviZ will judge them. Without stored
    draws, R-hat compares the two halves of the run instead.

    Parameters
    ----------
    sampler : emcee.EnsembleSampler
        One step of its whole ensemble counts as a draw.
    initial_state : array_like (walker, parameter) or emcee.State
        With None, it goes on from the sampler's last step, and the draws that an ``HDFBackend``
        holds count too. With ``resume`` it is not used.
    stop, draws, monitor_vars, estimator, progressbar, resume, keep
        As in `sample`.
    checkpoint, checkpoint_every
        As in `sample`.
    tune : int
        Burn-in steps, which are neither stored nor monitored.
    store : bool
        With False no draw is kept, and memory stays constant. With ``keep``, the sampler's
        own backend stores nothing.
    names : list of str, optional
        A name for each parameter. By default the sampler's own, or else one vector ``x``.
    **rule_fields
        The fields of `StopRule`, such as ``ess=400``, in place of ``stop``.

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
    >>> idata = mt.sample_emcee(sampler, start, ess=400, progressbar=False)
    >>> idata.tavc.attrs["target_met"], idata.posterior.sizes["chain"]
    (1, 16)
    """
    if not hasattr(sampler, "nwalkers"):
        raise TypeError(f"Expected an emcee.EnsembleSampler, not {type(sampler).__name__}.")
    columns = _columns(sampler, names)
    stop = chosen_rule(sample_emcee, stop, rule_fields)
    if tune == AUTO:  # type: ignore[comparison-overlap]
        raise cannot_tune("emcee")
    tune = check_count("tune", tune)
    EMCEE_LAST_STATE.check()
    if not store and not (keep is None and resume is None and checkpoint is None):
        raise ValueError("keep=, resume= and checkpoint= need draws, so store cannot be False.")

    with open_checkpoint(checkpoint, checkpoint_every) as opened:
        has_saved_draws = opened is not None and opened.earlier is not None
        if store and initial_state is None and resume is None and not has_saved_draws:
            resume = _draws_in_file(sampler, columns, tune)
        settings = sampling_settings(
            "idata = mt.sample_emcee(sampler, None, resume=idata, stop={rule})" if store else None,
            stop=stop,
            draws=draws,
            chains=sampler.nwalkers,
            monitor_vars=monitor_vars,
            estimator=estimator,
            progressbar=progressbar,
            keep=keep,
            resume=resume,
            checkpoint=opened,
            arguments={"tune": tune},
        )
        settings.state.independent = False
        store_in_backend = store and settings.keep is None

        if settings.earlier is not None:
            initial_state = _resumed_state(sampler, columns, settings.earlier)
            tune = 0
        elif (head := settings.head_start) is not None and head.arrays:
            try:
                initial_state = _saved_burn_in(sampler, head)
                tune = max(tune - head.tuned, 0)
            except AnotherModel as error:
                settings = replace(settings, head_start=head.refused(error.cause))
        if initial_state is None:
            # emcee leaves this unset if its backend has been reset.
            initial_state = getattr(sampler, EMCEE_LAST_STATE.name, None)
        if initial_state is None:
            raise ValueError(
                "initial_state is None, but the sampler has no last step to go on from."
            )
        if store_in_backend and settings.earlier is None:
            _mark_first_draw(sampler.backend)

        ensemble = _Ensemble(sampler, initial_state, tune, store_in_backend, columns)
        settings.state.free = {
            name: np.arange(sampler.ndim)[own].size for name, own in columns.items()
        }
        return run_stepped(ensemble, settings, store=store)
