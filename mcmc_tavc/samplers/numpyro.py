"""NumPyro, run in compiled chunks until a rule is met."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcmc_tavc.core.checks import check_count
from mcmc_tavc.data.selection import Names
from mcmc_tavc.monitor.monitor import Monitor
from mcmc_tavc.monitor.row import Dims, Row, Values
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.run.view import ChainProgress
from mcmc_tavc.samplers.chunked import run_in_chunks
from mcmc_tavc.samplers.result import Outcome, default_cap, describe, new_result, require

# One length for every call, since JAX compiles again for each new one.
CHUNK = 50


class _Chains:
    """Vectorised chains. ``MCMC.run`` would compile anew for every chunk, so this scans itself."""

    def __init__(
        self, kernel: Any, keys: Any, tune: int, start: Any, args: Any, kwargs: Any
    ) -> None:
        import jax

        self.chunks: list[tuple[dict[str, Any], Any]] = []
        self._tune = tune
        states = [
            kernel.init(key, tune, init_params=start, model_args=args, model_kwargs=kwargs)
            for key in keys
        ]
        self._state = jax.tree.map(lambda *leaves: jax.numpy.stack(leaves), *states)
        constrain = kernel.postprocess_fn(args, kwargs)

        def step(state: Any, _: None) -> tuple[Any, Any]:
            state = kernel.sample(state, args, kwargs)
            values = constrain(getattr(state, kernel.sample_field))
            named = dict(values) if isinstance(values, Mapping) else {"x": values}
            return state, (named, getattr(state, "diverging", False))

        def warm_up(state: Any) -> Any:
            return jax.lax.fori_loop(0, tune, lambda _, s: kernel.sample(s, args, kwargs), state)

        self._warm_up = jax.jit(jax.vmap(warm_up))
        self._scan = jax.jit(jax.vmap(lambda state: jax.lax.scan(step, state, length=CHUNK)))
        self._unread = 0
        self.divergences = np.zeros(len(keys), int)

    def advance(self, most: int) -> dict[int, dict[str, Any]]:
        if self._tune:
            self._state, self._tune = self._warm_up(self._state), 0
        if not self._unread:
            self._state, (values, diverging) = self._scan(self._state)
            self._chunk = {k: np.asarray(v) for k, v in values.items()}, np.asarray(diverging)
            self._unread = CHUNK
        start = CHUNK - self._unread
        rows = slice(start, min(start + most, CHUNK))
        self._unread = CHUNK - rows.stop
        block = {name: values[:, rows] for name, values in self._chunk[0].items()}
        self.chunks.append((block, self._chunk[1][:, rows]))
        self.divergences += self._chunk[1][:, rows].sum(axis=1)
        return {c: {k: v[c] for k, v in block.items()} for c in range(len(self.divergences))}

    def progress(self, length: int) -> list[ChainProgress]:
        counts = self.divergences.tolist()
        return [ChainProgress(c, length, not length, 0, n) for c, n in enumerate(counts)]


def sample_numpyro(
    kernel: Any,
    *model_args: Any,
    stop: StopRule | None = None,
    draws: int | None = None,
    tune: int = 1000,
    chains: int = 4,
    random_seed: int | None = None,
    model_kwargs: Mapping[str, Any] | None = None,
    init_params: Any = None,
    dims: Dims | None = None,
    coords: Values | None = None,
    monitor_vars: Names = None,
    estimator: str = "multiscale",
    progressbar: bool = True,
) -> Any:
    """Run a NumPyro kernel until a rule is met, and return all its draws.

    Parameters
    ----------
    kernel : MCMCKernel or callable
        A kernel such as ``NUTS(model)``, or a model, which is then run with NUTS.
    *model_args, model_kwargs
        The model's arguments.
    stop, draws, chains, monitor_vars, estimator, progressbar
        As in `sample`. The chains run vectorised.
    tune : int
        Warm-up draws, which are left out.
    random_seed : int, optional
    init_params : optional
        The starting point of every chain, as for ``kernel.init``.
    dims, coords : dict, optional
        Dimension names for each variable, and labels for each dimension.

    Returns
    -------
    InferenceData or DataTree
        With the groups ``posterior``, ``sample_stats`` and ``tavc``.

    Examples
    --------
    >>> import numpyro
    >>> def model():
    ...     numpyro.sample("mu", numpyro.distributions.Normal())
    >>> idata = mt.sample_numpyro(model, stop=mt.StopRule(ess=400), progressbar=False)
    >>> idata.tavc.attrs["target_met"]
    1
    """
    infer, jax = require("numpyro", "numpyro").infer, require("jax", "jax")
    cap = default_cap(draws, stop)
    check_count("chains", chains, 1)
    monitor = Monitor(monitor_vars, estimator, stop, chains, dims=dims, coords=coords)
    if isinstance(kernel, infer.MCMC):
        raise TypeError("Pass the kernel, such as NUTS(model), not the MCMC object around it.")
    if not isinstance(kernel, infer.mcmc.MCMCKernel):
        kernel = infer.NUTS(kernel)
    if kernel.is_ensemble_kernel:
        raise ValueError("An ensemble kernel cannot be watched: its walkers are not chains.")
    seed = int(np.random.default_rng(random_seed).integers(2**31))
    keys = jax.random.split(jax.random.PRNGKey(seed), chains)
    run = _Chains(
        kernel, keys, check_count("tune", tune), init_params, model_args, dict(model_kwargs or {})
    )
    stopped_by, notes = run_in_chunks(run.advance, run.progress, monitor, cap, progressbar)

    blocks, diverging = zip(*run.chunks, strict=True)
    values = {name: np.concatenate([block[name] for block in blocks], axis=1) for name in blocks[0]}
    row = Row.of_blocks({k: v[0] for k, v in values.items()}, None, dims or {}, coords or {})
    posterior = row.draws_dataset(values)
    stats = xr.Dataset(
        {"diverging": (("chain", "draw"), np.concatenate(diverging, axis=1))},
        {dim: posterior[dim] for dim in ("chain", "draw")},
    )
    result = new_result({"posterior": posterior, "sample_stats": stats})
    return describe(Outcome(result, monitor, stopped_by, notes=notes), "numpyro")
