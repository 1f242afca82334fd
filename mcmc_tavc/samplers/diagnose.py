"""One call that says what is wrong with a run. It is here because it can read a user's model."""

from functools import partial
from typing import Any, Unpack

from mcmc_tavc.data.kinds import Data, Variables
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.io.readable import Readable
from mcmc_tavc.report.diagnose import diagnosis_of
from mcmc_tavc.report.diagnosis import Diagnosis
from mcmc_tavc.samplers.libraries import require


def diagnose(
    data: Data | Readable,
    *,
    ess: float | None = None,
    model: Any = None,
    sample_stats: Variables | None = None,
    **selectors: Unpack[Selectors],
) -> Diagnosis:
    """Say in plain words what is wrong with a run, for which parameters, and what to do.

    The serious problems, which can make the figures wrong, come first: a funnel, many divergences,
    burn-in left in, and chains that are copied, stuck or in different places. Others make a run
    slow or call for care, such as correlated parameters, heavy tails or too few effective draws.
    The tests allow for the number of parameters. Finding nothing does not prove that a run is
    right: no check sees a mode that no chain has visited.

    Parameters
    ----------
    data : draws, path, DataFrame or a sampler's result
        The draws, as in `mcse`, or anything that `read_draws` takes.
    ess : float, optional
        The bulk, tail and mean ESS that every parameter should have. By default, a result of our
        sampling functions is judged by its own target and ``monitor_vars``, and any other by 400.
    model : pymc.Model or bambi.Model, optional
        The model of the draws. With it, the advice names the model's own terms, and walls and
        jumps in its density are found. A result of our sampling functions does not need it.
    sample_stats : Dataset or dict, optional
        The sampler's statistics, if ``data`` has no such group.
    **selectors
        As in `mcse`.

    Returns
    -------
    Diagnosis
        Print it to read it. It has ``ok``, ``findings`` and ``to_html``. What other functions
        would warn of is among its findings and notes.

    References
    ----------
    Vehtari, Simpson, Gelman, Yao and Gabry (2024). Pareto smoothed importance sampling. Journal
    of Machine Learning Research 25.

    Betancourt (2016). Diagnosing suboptimal cotangent disintegrations in Hamiltonian Monte Carlo.
    arXiv:1604.00695.

    Examples
    --------
    >>> mu, sigma = np.random.default_rng(0).normal(size=(2, 4, 1000))
    >>> mt.diagnose({"mu": mu, "sigma": sigma}).ok
    True
    >>> mu[3] += 5
    >>> mt.diagnose({"mu": mu, "sigma": sigma}).findings[["check", "parameter"]]
                 check parameter
    0  separate_chains        mu
    """
    with_model = None
    if model is not None:
        require("pymc", "mcmc-tavc[pymc]")
        from mcmc_tavc.samplers.pymc.description import with_pymc_model

        with_model = partial(with_pymc_model, model=model)
    return diagnosis_of(
        data, ess=ess, with_model=with_model, sample_stats=sample_stats, **selectors
    )
