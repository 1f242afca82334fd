"""One call that says what is wrong with a run: the order of the checks, and what each rules out."""

from dataclasses import replace
from typing import Unpack

import numpy as np

from mcmc_tavc.core.checks import check_between
from mcmc_tavc.data.draws import Draws
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.kinds import Data, Variables
from mcmc_tavc.data.sampler_stats import SamplerStats, sampler_stats
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.data.weights import REPEATS
from mcmc_tavc.estimators.repeats import Repeats
from mcmc_tavc.problems import chain_checks, input_checks, precision_checks, sampler_checks
from mcmc_tavc.problems.examined import Examined
from mcmc_tavc.problems.finding import Finding, Mask
from mcmc_tavc.report.diagnosis import Diagnosis


def _without_transformed(draws: Draws) -> Draws:
    """Leave out the unconstrained copies, such as ``sigma_log__``, that nutpie adds on PyMC 5."""
    names = {variable.layout.name for variable in draws.variables}

    def is_copy(name: object) -> bool:
        return str(name).endswith("__") and str(name)[:-2].rpartition("_")[0] in names

    return replace(draws, variables=[v for v in draws.variables if not is_copy(v.layout.name)])


def _with_rows_repeated(draws: Draws) -> Draws:
    """Turn rows with repeat counts into the chains that they stand for."""
    if not draws.weights or draws.weights.kind != REPEATS:
        return draws
    repeats = Repeats(draws.weights.chains)
    variables = [replace(each, chains=repeats.expand(each.chains)) for each in draws.variables]
    note = "Each row was repeated as often as its weight says, and draws are counted that way."
    if repeats.stride > 1:
        note = f"The weights are so large that every {repeats.stride:,} repeats count as one draw."
    return replace(draws, variables=variables, weights=None, notes=[*draws.notes, note])


def _named(run: Examined, finding: Finding | None) -> Mask:
    return np.isin(np.arange(run.size), finding.scalars if finding else [])


def _check_precision(
    run: Examined, whole: Examined, ess: float, notes: list[str]
) -> list[Finding | None]:
    """Judge the draws after any burn-in, which ``whole`` still has."""
    heavy = precision_checks.heavy_tails(run)
    rising = precision_checks.tavc_rising(run, ess)
    short = precision_checks.too_few_draws(run, _named(run, heavy), ess, notes)
    # A run that a stop rule has passed must not fall short only through a cut of our own.
    if short and not precision_checks.too_few_draws(whole, _named(run, heavy), ess, []):
        short = None
    rhat = None if rising or short else precision_checks.high_rhat(run, notes)
    return [heavy, rising, short, rhat]


def _check(
    run: Examined, stats: SamplerStats, ess: float, notes: list[str]
) -> list[Finding | None]:
    """Look for causes first. The symptoms that a cause explains would only bury it."""
    if swapped := input_checks.swapped_axes(run):
        return [swapped]
    found = [
        check(run)
        for check in (input_checks.too_short, input_checks.not_finite, input_checks.uneven_weights)
    ]
    frozen = chain_checks.never_moved(run)
    found += [frozen] if frozen else chain_checks.copied_or_stuck(run)
    defects = {finding.check for finding in found if finding} & {"stuck_chain", "identical_chains"}
    whole, apart = run, None
    if "stuck_chain" not in defects:
        if start := chain_checks.burn_in_left(run):
            cut = int(start.values[0])
            run, stats = run.without_first(cut), stats.without_first(cut)
            notes.append(f"The checks after burn-in leave out the first {cut:,} draws.")
        apart = chain_checks.chains_differ(run)
        found += [start, apart]
    found += [
        sampler_checks.divergences(run, stats, notes),
        sampler_checks.low_bfmi(stats),
        sampler_checks.tree_depth(stats),
    ]
    return found if defects or apart else found + _check_precision(run, whole, ess, notes)


def diagnose(
    data: Data,
    *,
    ess: float = 400,
    sample_stats: Variables | None = None,
    **selectors: Unpack[Selectors],
) -> Diagnosis:
    """Say in plain words what is wrong with a run, for which parameters, and what to do.

    It looks for chains that are copied, stuck or in different places, burn-in left in, tails too
    heavy for an MCSE, a TAVC that has not levelled off, too few effective draws, divergences,
    trees cut short and low E-BFMI. The tests allow for the number of parameters. Finding nothing
    does not prove that a run is right: no check sees a mode that no chain has visited.

    Parameters
    ----------
    data, **selectors
        As in `mcse`.
    ess : float
        The bulk, tail and mean ESS that every parameter should have.
    sample_stats : Dataset or dict, optional
        The sampler's statistics, if ``data`` has no such group. For Stan's files, pass
        ``mt.read_draws(paths, group="sample_stats")``.

    Returns
    -------
    Diagnosis
        Print it for the verdict. It has ``ok``, ``findings`` and ``to_html``. What other functions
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
    ess = check_between("ess", ess)
    draws = select_draws(data, selectors, weighted=True)
    if selectors.get("var_names") is None:
        draws = _without_transformed(draws)
    run = Examined(_with_rows_repeated(draws))
    if not run.size:
        raise ValueError("There is nothing to diagnose: every selected variable is empty.")
    stats, notes = sampler_stats(data, sample_stats, selectors), list(run.draws.notes)
    with np.errstate(all="ignore"):
        findings = [finding for finding in _check(run, stats, ess, notes) if finding]
    if max(len(variable.chains) for variable in draws.variables) == 1:
        notes.append("A single chain cannot show that others would go elsewhere. Run four.")
    if not stats:
        notes.append(
            "Without the sampler's statistics, divergences, tree depth and E-BFMI were not checked."
        )
    return Diagnosis.of(run, findings, notes, stats)
