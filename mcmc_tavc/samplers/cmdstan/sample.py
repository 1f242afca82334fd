"""CmdStan, run until a rule is met."""

import os
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from mcmc_tavc.core.checks import check_count, unknown
from mcmc_tavc.data.selection import Names, as_list
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.scalars import Dims, Values
from mcmc_tavc.run.checkpoint import DEFAULT_INTERVAL, FolderPath, open_checkpoint
from mcmc_tavc.run.containers import SamplingResult, check_result_can_hold, draws_dataset
from mcmc_tavc.run.controller import Controller
from mcmc_tavc.run.interrupts import made_without_interruption
from mcmc_tavc.run.orders import Together
from mcmc_tavc.run.rule_keywords import RuleFields, chosen_rule
from mcmc_tavc.run.settings import RunSettings, sampling_settings
from mcmc_tavc.run.storage import StoredByController
from mcmc_tavc.run.tuning import AUTO, Tuner, checked_tune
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
from mcmc_tavc.samplers.cmdstan.resume import LEAST_DIGITS, CmdStanRestart, check_names_can_restart
from mcmc_tavc.samplers.cmdstan.tuning import (
    DEFAULT_ADAPT_DELTA,
    DEFAULT_METRIC,
    CmdStanTuning,
    tunable_cmdstan,
)

if TYPE_CHECKING:
    from cmdstanpy import CmdStanModel

POLL_SECONDS = 0.05
BYTES_PER_VALUE = 8
DEFAULT_TUNE = 1000


class _CmdStanRun:
    """Follows chains that have been started, until the controller stops them.

    CmdStan writes a file's header only after warm-up. So a ``probe`` of no iterations runs
    beside the chains, and gives the names of the variables at once. The posterior gets ``attrs``.
    With ``tuning``, the chains are started here instead, for each attempt of ``tune="auto"``.
    With ``restart`` too, once it is clear that the earlier draws are of this model.
    """

    def __init__(
        self,
        settings: RunSettings,
        chains: CmdStanChains,
        probe: CmdStanChains,
        dims: Dims,
        coords: Values,
        attrs: Mapping[str, Any],
        tuning: CmdStanTuning | None,
        restart: CmdStanRestart | None,
    ) -> None:
        self._restart = restart
        self._tuning = tuning
        self._chains = chains
        self._probe = probe
        self._dims = dims
        self._coords = coords
        self._attrs = attrs
        tuner = tuning.tuner if tuning else None
        storage = StoredByController(settings)
        self._controller = Controller(settings, chains, Together(), storage, tuner)
        self._controller.could_tune = True
        self._controller.attrs["sampler"] = "cmdstan"

    def run(self) -> SamplingResult:
        """Sample to the end, and give the result."""
        controller = self._controller
        controller.settings.state.start_clock()
        with controller, controller.attaching_draws_to_errors(self._result):
            try:
                self._lay_out()
                if self._restart is not None:
                    self._restart.check_same_model(controller.redraw)
                    self._restart.start()
                controller.start()
                while True:
                    if self._tuning is not None:
                        self._tuning.start_attempt(controller.redraw)
                    self._follow()
                    if not controller.discarded:
                        break
                    controller.tune_again(StoredByController)
            finally:
                self._chains.end()
        return made_without_interruption(self._result)

    def _lay_out(self) -> None:
        """Wait for a header, and check the settings against its variables."""
        controller = self._controller
        while True:
            file = self._probe.started_file() or self._chains.started_file()
            if file is not None:
                break
            time.sleep(POLL_SECONDS)
            self._probe.poll(1)
            self._chains.poll(1)
            controller.redraw()

        example = file.example()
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
            controller.redraw()
            if not more_on_disk and not at_limit:
                time.sleep(POLL_SECONDS)

    def _result(self) -> SamplingResult:
        blocks = self._controller.returned_blocks()
        if not blocks:
            return self._controller.finish({})
        values = {chain: block.values for chain, block in blocks.items()}
        stats = {chain: block.stats for chain, block in blocks.items()}
        attrs = dict(self._attrs)
        if self._tuning is not None:
            attrs["tuning_steps"] = self._tuning.tuner.attempt.tune
        groups = {
            "posterior": draws_dataset(values, self._dims, self._coords).assign_attrs(attrs),
            "sample_stats": draws_dataset(stats, {}, {}),
        }
        return self._controller.finish(groups)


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
    checkpoint, checkpoint_every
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

    with ExitStack() as stack:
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
            checkpoint=stack.enter_context(open_checkpoint(checkpoint, checkpoint_every)),
        )
        earlier = settings.earlier
        if earlier is not None and tune == AUTO:
            tune = DEFAULT_TUNE  # It is used only if the earlier run has not stored its state.
        warm_up = 0 if tune == AUTO else tune
        # Only saved warm-up rows tell their gradients. Files that stay keep CmdStan's defaults.
        save_warmup = output_dir is None and warm_up > 0
        cap = sys.maxsize if settings.cap is None else settings.cap
        options = SamplerOptions(
            cap, warm_up, seed, adapt_delta, max_treedepth, metric, step_size, sig_figs, save_warmup
        )
        if (earlier or settings.checkpoint) and sig_figs < LEAST_DIGITS:
            raise ValueError(f"resume= and checkpoint= need sig_figs={LEAST_DIGITS} or more.")

        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mcmc-tavc-")))
        inputs = input_arguments(data, inits, settings.chains, scratch)
        stem = _output_stem(program, output_dir, scratch)
        outputs = [Path(f"{stem}_{chain + 1}.csv") for chain in range(settings.chains)]
        launcher = Launcher(program, environment, inputs, scratch, outputs)
        running = CmdStanChains(options)
        stack.callback(running.end)
        tuning = restart = None
        if earlier is not None:
            restart = CmdStanRestart(earlier, running, options, launcher)
        elif tune == AUTO:
            tuner = Tuner(tunable_cmdstan(metric, adapt_delta))
            tuning = CmdStanTuning(tuner, running, options, launcher)
        else:
            launcher.launch_plainly(running, options, outputs)

        probe_options = replace(options, draws=0, tune=0, save_warmup=False)
        probe = CmdStanChains(probe_options)
        stack.callback(probe.end)
        launcher.launch_plainly(probe, probe_options, [scratch / "probe.csv"])

        attrs: dict[str, Any] = {"random_seed": seed, "tuning_steps": warm_up}
        if output_dir is not None:
            attrs["csv_files"] = f"{stem}_*.csv"
        run = _CmdStanRun(settings, running, probe, dim_lists, coords or {}, attrs, tuning, restart)
        return run.run()
