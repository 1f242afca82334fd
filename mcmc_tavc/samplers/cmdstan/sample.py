"""CmdStan, run until a rule is met."""

import os
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from mcmc_tavc.core.checks import check_count, unknown
from mcmc_tavc.data.selection import Names, as_list
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.scalars import Dims, Values
from mcmc_tavc.run.attempts import run_attempts, run_job
from mcmc_tavc.run.checkpoint import DEFAULT_INTERVAL, Checkpoint, FolderPath, open_checkpoint
from mcmc_tavc.run.containers import (
    SamplingResult,
    check_result_can_hold,
    groups_of_blocks,
)
from mcmc_tavc.run.controller import Controller
from mcmc_tavc.run.earlier import AnotherModel, EarlierRun
from mcmc_tavc.run.head_start import arrays_of_points
from mcmc_tavc.run.interrupts import made_without_interruption, saving_before_signals_end_us
from mcmc_tavc.run.orders import Together
from mcmc_tavc.run.plan import (
    AUTO,
    DEFAULT_TUNE,
    Plan,
    Point,
    Position,
    TunedState,
    cannot_tune,
    checked_tune,
)
from mcmc_tavc.run.remedies import FIRST_TUNE
from mcmc_tavc.run.rule_keywords import RuleFields, chosen_rule
from mcmc_tavc.run.settings import RunSettings, sampling_settings
from mcmc_tavc.run.storage import StoredByController
from mcmc_tavc.run.tuning import Tuner, reviewer_for, tuner_for
from mcmc_tavc.samplers.cmdstan.chains import STAN_STATS, CmdStanChains
from mcmc_tavc.samplers.cmdstan.command import (
    Inits,
    PathLike,
    SamplerOptions,
    StanValues,
    executable_of,
    input_arguments,
    stan_seed,
)
from mcmc_tavc.samplers.cmdstan.launcher import Launcher
from mcmc_tavc.samplers.cmdstan.resume import (
    LEAST_DIGITS,
    check_names_can_restart,
    check_same_model,
    fingerprint,
    is_spoilt_by_rounding,
    log_densities_at,
)
from mcmc_tavc.samplers.cmdstan.scratch import scratch_folder
from mcmc_tavc.samplers.cmdstan.tuning import (
    DEFAULT_ADAPT_DELTA,
    DEFAULT_METRIC,
    METRICS,
    free_variables,
    tunable_cmdstan,
    tuned_in_windows,
)

if TYPE_CHECKING:
    from cmdstanpy import CmdStanModel

POLL_SECONDS = 0.05
SHORT_POLL_SECONDS = 0.005
BYTES_PER_VALUE = 8


class _CmdStanRun:
    """The `Adapter` of CmdStan. The posterior gets ``attrs``."""

    def __init__(
        self,
        settings: RunSettings,
        launcher: Launcher,
        options: SamplerOptions,
        tuner: Tuner | None,
        dims: Dims,
        coords: Values,
        attrs: Mapping[str, Any],
    ) -> None:
        self._launcher = launcher
        self._options = options
        self._chains = CmdStanChains(options)
        self._dims = dims
        self._coords = coords
        self._attrs = attrs
        self._tuned = TunedState([None] * settings.chains)
        settings.state.sampler = "cmdstan"
        storage = StoredByController(settings)
        self._controller = Controller(settings, self._chains, Together(), storage, tuner)
        self._controller.could_tune = True
        self._controller.record.tuning_state = self._tuning_state
        self._shapes: dict[str, tuple[int, ...]] = {}

    def sample(self) -> SamplingResult:
        """Sample to the end, and give the result."""
        controller = self._controller
        controller.settings.state.start_clock()
        with controller, controller.attaching_draws_to_errors(self._result):
            try:
                self._lay_out()
                run_attempts(self, controller, self._first_plan())
            finally:
                self._chains.end()
        return made_without_interruption(self._result)

    def _first_plan(self) -> Plan:
        """Start a resumed run at its last draws. If it has no state, it tunes again from there."""
        controller = self._controller
        settings = controller.settings
        earlier = settings.earlier
        if earlier is None:
            return self._plan_of_head_start()
        points = _last_points(earlier)
        self._options = replace(self._options, seed=earlier.seed(self._options.seed))
        densities = log_densities_at(points, self._options, self._launcher, controller.redraw)
        free = [
            name for name in self._shapes if name.partition(".")[0] in (settings.state.free or ())
        ]
        check_same_model(earlier, settings.fingerprint, free, densities)
        tuned = earlier.tuned_settings()
        if not tuned or "step_size" not in earlier.sampler_state:
            return Plan(start=TunedState(points))
        if any(is_spoilt_by_rounding(own.get("inverse_mass", ())) for own in tuned):
            return Plan(FIRST_TUNE, "dense", start=TunedState(points))
        return Plan(tune=0, start=TunedState(points, tuned))

    def _plan_of_head_start(self) -> Plan:
        """Locate any head start. Without a tuner, the rest of a saved warm-up runs in windows."""
        controller = self._controller
        head = controller.settings.head_start
        if head is None:
            return Plan()
        # Only the parameters must fit. What is computed from them may depend on the data's size.
        free = controller.settings.state.free or {}
        names = [name for name in self._shapes if not free or name.partition(".")[0] in free]

        def points_of(fit: EarlierRun, _forms: object) -> list[Point]:
            return [{name: own[name] for name in names if name in own} for own in _last_points(fit)]

        example = {name: np.empty(self._shapes[name]) for name in names}
        head = head.located(example, {}, points_of, dimension=sum(free.values()))
        try:
            if head.points:
                log_densities_at(head.points, self._options, self._launcher, controller.redraw)
        except AnotherModel:
            head = head.refused("CmdStan cannot start at its draws")
        controller.take_head_start(head)
        if not head.points or controller.tuner is not None:
            return Plan()
        metric = METRICS[self._options.metric]
        return Plan(head.tune_left(self._options.tune), metric, start=TunedState(head.points))

    def _tuning_state(self) -> dict[str, Any]:
        free = self._controller.settings.state.free or {}
        shapes = {name: own for name, own in self._shapes.items() if name.partition(".")[0] in free}
        return arrays_of_points([[point] for point in self._chains.last_warm_up_points(shapes)])

    def run(self, plan: Plan) -> None:
        """Start the processes of a plan, and follow them until the controller stops them."""
        controller = self._controller
        launcher = self._launcher
        options = self._options
        self._chains.begin_tuning(options.tune if plan.tune is None else plan.tune)
        controller.start()
        start = plan.start
        if plan.tune is not None:
            # A further attempt keeps the metric of the last one until it has a better one.
            start = start or self._tuned
            start = replace(start, settings=start.settings or self._tuned.settings)
            start = tuned_in_windows(plan, start, self._chains, options, launcher, controller.tick)
            self._tuned = start
            options = replace(options, tune=0, save_warmup=False)
        if controller.tuner is not None:
            metrics = [own.get("inverse_mass", ()) for own in self._tuned.settings]
            controller.tuner.learned_dense = any(np.ndim(metric) == 2 for metric in metrics)

        for output in launcher.outputs:
            output.unlink(missing_ok=True)  # A discarded attempt has written it.
        if start is None:
            launcher.launch_plainly(self._chains, options, launcher.outputs)
        else:
            launcher.launch(self._chains, start, options, launcher.outputs)
        self._follow()

    def positions(self) -> list[list[Position]]:
        """Give each chain's last tuning draw, which was written with every digit."""
        return [[Position(point)] for point in self._tuned.points if point is not None]

    def _lay_out(self) -> None:
        """Learn the variables from a process of no iterations, and check the settings against them.

        A real chain would write its header only after warm-up.
        """
        controller = self._controller
        options = replace(self._options, draws=0, tune=0, save_warmup=False)
        probe = CmdStanChains(options)
        output, diagnostics = (self._launcher.scratch / name for name in ("probe.csv", "free.csv"))
        try:
            self._launcher.launch_plainly(probe, options, [output], diagnostics)
            while not probe.ended:
                time.sleep(SHORT_POLL_SECONDS)
                controller.redraw()
            file = probe.file_of_ended_process()
        finally:
            probe.end()
        controller.settings.state.free = free_variables(diagnostics)
        if controller.tuner is not None and controller.settings.state.free is None:
            raise cannot_tune("a Stan model that has a tuple among its parameters")

        example = file.example()
        self._shapes = {str(name): array.shape[1:] for name, array in example.items()}
        controller.settings.fingerprint.update(
            fingerprint(self._options, self._launcher, controller.redraw)
        )
        for name in self._dims:
            if name not in example:
                raise unknown("variable in dims", name, example)
        if controller.settings.earlier or controller.settings.checkpoint:
            check_names_can_restart(example)
        check_result_can_hold(example, self._dims, self._coords)
        controller.lay_out(example, self._dims, self._coords)
        columns = sum(layout.size for layout in file.layouts) + len(STAN_STATS)
        controller.fit_in_memory(BYTES_PER_VALUE * columns * controller.settings.chains, tune=0)

    def _follow(self) -> None:
        controller = self._controller
        thinning = controller.settings.keep is not None
        while controller.stop_length is None:
            # When thinning, the draws of a chain that leads stay in its file, to save memory.
            more_on_disk = self._chains.poll(controller.limit if thinning else controller.cap)
            at_limit = self._chains.least_draws >= controller.limit
            controller.update()
            controller.save_tuning()
            controller.redraw()
            if not more_on_disk and not at_limit:
                time.sleep(POLL_SECONDS)

    def _result(self) -> SamplingResult:
        controller = self._controller
        groups = groups_of_blocks(controller.returned_blocks(), self._dims, self._coords)
        if groups:
            groups["posterior"].attrs.update(self._attrs)
            if controller.tuner is not None:
                groups["posterior"].attrs["tuning_steps"] = controller.tuner.plan.tune
        return controller.finish(groups)


def _last_points(earlier: EarlierRun) -> list[Point]:
    return [cast(Point, earlier.block(chain).select(-1).values) for chain in range(earlier.chains)]


def _output_stem(program: Path, output_dir: PathLike | None, scratch: Path) -> Path:
    """Give the start of the CSV files' paths, which no earlier run has used."""
    folder = scratch if output_dir is None else Path(output_dir).expanduser().absolute()
    folder.mkdir(parents=True, exist_ok=True)
    return folder / f"{program.stem}-{datetime.now():%Y%m%d-%H%M%S-%f}"


def sample_cmdstan(
    model: "CmdStanModel | PathLike",
    data: StanValues | None = None,
    *,
    stop: StopRule | None = None,
    draws: int | None = None,
    tune: int | Literal["auto"] = DEFAULT_TUNE,
    chains: int = 4,
    random_seed: int | np.random.Generator | None = None,
    inits: Inits = None,
    adapt_delta: float = DEFAULT_ADAPT_DELTA,
    max_treedepth: int = 10,
    metric: Literal["diag_e", "dense_e", "unit_e"] = DEFAULT_METRIC,
    step_size: float = 1.0,
    threads_per_chain: int = 1,
    output_dir: PathLike | None = None,
    sig_figs: int = 12,
    dims: Mapping[str, Sequence[str]] | None = None,
    coords: Mapping[str, ArrayLike] | None = None,
    monitor_vars: Names = None,
    estimator: str = "multiscale",
    progressbar: bool = True,
    resume: SamplingResult | None = None,
    warm_start: SamplingResult | None = None,
    keep: int | None = None,
    checkpoint: FolderPath | None = None,
    checkpoint_every: float = DEFAULT_INTERVAL,
    **rule_fields: Unpack[RuleFields],
) -> SamplingResult:
    """Run a compiled Stan model until a rule is met.

    Each chain is a CmdStan process, and all run at once. They are ended when the rule is met,
    on Ctrl-C, which returns the draws so far, and on any error. Transformed parameters and
    generated quantities are monitored too, unless ``monitor_vars`` leaves them out.

    Parameters
    ----------
    model : cmdstanpy.CmdStanModel or path
        The model, or the path of its executable.
    data : dict or path, optional
        Numbers, lists and arrays by name, or a file that CmdStan reads. As in CmdStanPy, a
        Python tuple stands for a Stan tuple.
    stop, draws, monitor_vars, estimator, progressbar, resume, keep
        As in `sample`.
    warm_start, checkpoint, checkpoint_every
        As in `sample`.
    tune : int or "auto"
        Warm-up iterations of each chain, which are not returned. "auto" is as in `sample`, and
        keeps an ``adapt_delta`` or a ``metric`` that you give.
    chains : int
        The number of chains.
    random_seed : int or numpy.random.Generator, optional
        A whole number is CmdStan's own ``seed``.
    inits : float, dict, path, or a list of dicts or paths, optional
        Initial values, for all chains or for each. A number is the half-width of the range
        of random unconstrained values, which is 2 by default.
    adapt_delta : float
        The acceptance rate to aim for, which PyMC calls ``target_accept``.
    max_treedepth : int
        The maximum tree depth of NUTS.
    metric : {"diag_e", "dense_e", "unit_e"}
        The form of the mass matrix.
    step_size : float
        The step size that warm-up starts from.
    threads_per_chain : int
        For a model that was compiled with ``STAN_THREADS``.
    output_dir : path, optional
        A folder in which the CSV files stay. They also hold what the chains drew while the
        rule was being checked. By default they are temporary.
    sig_figs : int
        The digits that CmdStan writes, from 1 to 18.
    dims : dict, optional
        The names of each variable's dimensions.
    coords : dict, optional
        The labels along each dimension.
    **rule_fields
        The fields of `StopRule`, such as ``ess=400``, in place of ``stop``.

    Returns
    -------
    InferenceData or DataTree
        With the groups ``posterior``, ``sample_stats``, under ArviZ's names, ``sampler_state``
        and ``tavc``. The posterior's attributes give the ``random_seed`` and any ``csv_files``.

    Raises
    ------
    RuntimeError
        If a chain dies, with CmdStan's message. Any draws so far are its attribute ``idata``.

    Examples
    --------
    The package ``prophet`` comes with a compiled model, a regression on time:

    >>> import importlib.util, pathlib
    >>> package = pathlib.Path(importlib.util.find_spec("prophet").origin).parent
    >>> t = np.linspace(-1, 1, 20)
    >>> data = dict(T=20, t=t, y=t + np.sin(40 * t), cap=0 * t, K=1, X=t[:, None] ** 3, S=0)
    >>> data |= dict(t_change=[], sigmas=[0.1], tau=1, trend_indicator=0, s_a=[1], s_m=[0])
    >>> idata = mt.sample_cmdstan(
    ...     package / "stan_model" / "prophet_model.bin",
    ...     data,
    ...     ess=400,
    ...     progressbar=False,
    ... )
    >>> idata.tavc.attrs["target_met"], idata.posterior.sizes["chain"]
    (1, 4)
    """
    program = executable_of(model)
    stop = chosen_rule(sample_cmdstan, stop, rule_fields)
    seed = stan_seed(random_seed)
    tune = checked_tune(tune)
    threads = check_count("threads_per_chain", threads_per_chain, 1)
    environment = {**os.environ, "STAN_NUM_THREADS": str(threads)}
    dim_lists = {name: as_list(own_dims) for name, own_dims in (dims or {}).items()}
    # Importing ArviZ takes seconds now, but far longer once the chains use every core.
    import_module("arviz")

    tunable = partial(tunable_cmdstan, metric, adapt_delta)

    def sample(opened: Checkpoint | None) -> SamplingResult:
        given = {
            "target_accept": None if adapt_delta is DEFAULT_ADAPT_DELTA else adapt_delta,
            "metric": None if metric is DEFAULT_METRIC else METRICS.get(metric),
        }
        settings = sampling_settings(
            "idata = mt.sample_cmdstan(model, data, resume=idata, stop={rule})",
            stop=stop,
            draws=draws,
            chains=chains,
            monitor_vars=monitor_vars,
            estimator=estimator,
            progressbar=progressbar,
            keep=keep,
            resume=resume,
            checkpoint=opened,
            warm_start=warm_start,
            arguments=given | {"tune": tune, "random_seed": random_seed},
        )
        earlier = settings.earlier
        if (earlier or settings.checkpoint) and sig_figs < LEAST_DIGITS:
            raise ValueError(f"resume= and checkpoint= need sig_figs={LEAST_DIGITS} or more.")
        cap = sys.maxsize if settings.cap is None else settings.cap
        # A resumed run uses its warm-up only if the earlier run has not stored its state.
        warm_up = DEFAULT_TUNE if tune == AUTO else tune
        options = SamplerOptions(
            cap, warm_up, seed, adapt_delta, max_treedepth, metric, step_size, sig_figs
        )
        if earlier is not None:
            tuner = reviewer_for(settings, tunable)
        elif (tuner := tuner_for(tune, tunable, head=settings.head_start)) is not None:
            options = replace(options, tune=0)
        # Only saved warm-up rows tell their gradients, and where a killed job was. Files that stay
        # keep CmdStan's defaults unless the run is saved.
        needs_rows = output_dir is None or opened is not None
        options = replace(options, save_warmup=needs_rows and options.tune > 0)

        with scratch_folder() as scratch:
            inputs = input_arguments(data, inits, settings.chains, scratch)
            stem = _output_stem(program, output_dir, scratch)
            outputs = [Path(f"{stem}_{chain + 1}.csv") for chain in range(settings.chains)]
            launcher = Launcher(program, environment, inputs, scratch, outputs)
            attrs: dict[str, Any] = {"random_seed": seed, "tuning_steps": int(options.tune)}
            if output_dir is not None:
                attrs["csv_files"] = f"{stem}_*.csv"
            run = _CmdStanRun(settings, launcher, options, tuner, dim_lists, coords or {}, attrs)
            return run.sample()

    # A signal ends the process only after the chains have ended, and their files are removed.
    with saving_before_signals_end_us(), open_checkpoint(checkpoint, checkpoint_every) as opened:
        return run_job(partial(sample, opened))
