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
from typing import Any, Literal

import numpy as np
import xarray as xr

from mcmc_tavc.core.checks import check_count, unknown
from mcmc_tavc.data.selection import Names, as_list
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.scalars import Dims, ScalarLayout, Values
from mcmc_tavc.run.containers import SamplingResult, new_result
from mcmc_tavc.run.controller import Controller
from mcmc_tavc.run.outcome import carrying
from mcmc_tavc.run.settings import RunSettings, sampling_settings
from mcmc_tavc.run.source import Order, Storage
from mcmc_tavc.samplers.cmdstan.chains import STATISTICS, CmdStanChains
from mcmc_tavc.samplers.cmdstan.command import (
    Inits,
    Method,
    PathLike,
    StanValues,
    executable_of,
    input_arguments,
    stan_seed,
)
from mcmc_tavc.streaming.thinning import ArraysByName

POLL_SECONDS = 0.05


def _dataset(chains: Mapping[int, ArraysByName], dims: Dims, coords: Values) -> xr.Dataset:
    scalars = ScalarLayout.of_blocks(next(iter(chains.values())), None, dims, coords)
    return scalars.draws_dataset(chains)


class _Run:
    """Follows chains that have been started, until the controller stops them.

    CmdStan holds a file's header back until warm-up is over. So a ``probe`` of no iterations
    runs beside the chains, to name the variables at once.
    """

    def __init__(
        self,
        settings: RunSettings,
        chains: CmdStanChains,
        probe: CmdStanChains,
        dims: Dims,
        coords: Values,
    ) -> None:
        self._chains, self._probe, self._dims, self._coords = chains, probe, dims, coords
        self._controller = Controller(settings, chains, Order.TOGETHER, Storage.CONTROLLER)

    def _lay_out(self) -> None:
        """Wait for a header, and check the settings on its variables."""
        controller = self._controller
        while (file := self._probe.started_file() or self._chains.started_file()) is None:
            time.sleep(POLL_SECONDS)
            self._probe.poll(1)
            self._chains.poll(1)
            controller.redraw()
        example = file.example()
        for name in self._dims:
            if name not in example:
                raise unknown("variable in dims", name, example)
        # Whatever the result cannot hold must show now.
        new_result({"posterior": _dataset({0: example}, self._dims, self._coords)})
        controller.lay_out(example, self._dims, self._coords)
        columns = sum(layout.size for layout in file.layouts) + len(STATISTICS)
        controller.fit_in_memory(8 * columns * controller.settings.chains, 0)

    def _follow(self) -> None:
        controller = self._controller
        while controller.stop_length is None:
            # With keep, a chain that leads waits in its file, so that memory stays constant.
            thinned = controller.settings.keep is not None
            behind = self._chains.poll(controller.limit if thinned else controller.cap)
            reached = min(chain.draws for chain in self._chains.progress()) >= controller.limit
            controller.update()
            controller.redraw()
            if not behind and not reached:
                time.sleep(POLL_SECONDS)

    def result(self, attrs: Mapping[str, Any]) -> SamplingResult:
        """Sample to the end. The posterior gets these ``attrs``."""
        controller = self._controller
        controller.settings.state.start_clock()
        with controller:
            try:
                try:
                    self._lay_out()
                    controller.start()
                    self._follow()
                finally:
                    self._chains.end()
            except Exception as error:
                drawn = any(chain.draws for chain in self._chains.progress())
                if not drawn or controller.settings.state.scalars is None:
                    raise
                controller.conclude("error")
                raise carrying(error, self._finished(attrs)) from error.__cause__
        return self._finished(attrs)

    def _finished(self, attrs: Mapping[str, Any]) -> SamplingResult:
        blocks = self._controller.kept_blocks()
        posterior = _dataset({c: b.values for c, b in blocks.items()}, self._dims, self._coords)
        groups = {
            "posterior": posterior.assign_attrs(attrs),
            "sample_stats": _dataset({c: b.stats for c, b in blocks.items()}, {}, {}),
        }
        return self._controller.finish(groups, sampler="cmdstan")


def _output_stem(program: Path, output_dir: PathLike | None, scratch: Path) -> Path:
    """Give the start of the CSV files' paths, which no earlier run has used."""
    folder = scratch if output_dir is None else Path(output_dir).expanduser().absolute()
    folder.mkdir(parents=True, exist_ok=True)
    return folder / f"{program.stem}-{datetime.now():%Y%m%d-%H%M%S-%f}"


def sample_cmdstan(
    model: Any,
    data: StanValues | None = None,
    *,
    stop: StopRule | None = None,
    draws: int | None = None,
    tune: int = 1000,
    chains: int = 4,
    random_seed: int | np.random.Generator | None = None,
    inits: Inits = None,
    adapt_delta: float = 0.8,
    max_treedepth: int = 10,
    metric: Literal["diag_e", "dense_e", "unit_e"] = "diag_e",
    step_size: float = 1.0,
    threads_per_chain: int = 1,
    output_dir: PathLike | None = None,
    sig_figs: int = 12,
    dims: Mapping[str, Sequence[str]] | None = None,
    coords: Mapping[str, Any] | None = None,
    monitor_vars: Names = None,
    estimator: str = "multiscale",
    progressbar: bool = True,
    keep: int | None = None,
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
    stop, draws, monitor_vars, estimator, progressbar, keep
        As in `sample`.
    tune : int
        Warm-up iterations of each chain, which are not returned.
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
        The most doublings of a NUTS path.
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

    Returns
    -------
    InferenceData or DataTree
        With the groups ``posterior``, ``sample_stats``, under ArviZ's names, and ``tavc``. The
        posterior's attributes give the ``random_seed`` and any ``csv_files`` that stay.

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
    ...     stop=mt.StopRule(ess=400),
    ...     progressbar=False,
    ... )
    >>> idata.tavc.attrs["target_met"], idata.posterior.sizes["chain"]
    (1, 4)
    """
    program = executable_of(model)
    settings = sampling_settings(
        None,
        stop=stop,
        draws=draws,
        chains=chains,
        monitor_vars=monitor_vars,
        estimator=estimator,
        progressbar=progressbar,
        keep=keep,
        resume=None,
    )
    cap, seed = settings.cap or sys.maxsize, stan_seed(random_seed)
    method = Method(cap, tune, seed, adapt_delta, max_treedepth, metric, step_size, sig_figs)
    threads = check_count("threads_per_chain", threads_per_chain, 1)
    environment = {**os.environ, "STAN_NUM_THREADS": str(threads)}
    running, probe = CmdStanChains(tune, cap, max_treedepth), CmdStanChains(0, 0, max_treedepth)
    named = {name: as_list(own) for name, own in (dims or {}).items()}
    import_module("arviz")  # That takes seconds, and far longer once the chains have every core.
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mcmc-tavc-")))
        stack.callback(running.end)
        stack.callback(probe.end)
        inputs = input_arguments(data, inits, settings.chains, scratch)
        stem = _output_stem(program, output_dir, scratch)
        for chain, own in enumerate(inputs):
            output = Path(f"{stem}_{chain + 1}.csv")
            command = [str(program), *own, *method.arguments(chain, output)]
            running.start(command, environment, output)
        output, no_iterations = scratch / "probe.csv", replace(method, draws=0, tune=0)
        probe.start(
            [str(program), *inputs[0], *no_iterations.arguments(0, output)], environment, output
        )
        attrs: dict[str, Any] = {"random_seed": seed, "tuning_steps": tune}
        if output_dir is not None:
            attrs["csv_files"] = f"{stem}_*.csv"
        return _Run(settings, running, probe, named, coords or {}).result(attrs)
