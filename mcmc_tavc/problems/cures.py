"""Advice that several problems share, in the words of the sampler that was used.

A function gives "" for a cure that the run has tried already.
"""

from collections.abc import Iterable, Sequence
from importlib import metadata
from typing import Any

import numpy as np

from mcmc_tavc.data.background import USUAL_TARGET_ACCEPT, Prior
from mcmc_tavc.problems.finding import in_a_list, sentences
from mcmc_tavc.problems.run import Run

HIGHER_TARGETS = (0.95, 0.99)
VARIABLES_NAMED = 3
PYMC_SAMPLERS = ("pymc", "nutpie")
SAMPLERS_THAT_WE_TUNE = (*PYMC_SAMPLERS, "numpyro", "cmdstan")

TARGET_ACCEPT_NAMES = {
    **dict.fromkeys(PYMC_SAMPLERS, "target_accept"),
    "numpyro": "the kernel's target_accept_prob",
    "cmdstan": "adapt_delta",
    "blackjax": "the adaptation's target_acceptance_rate",
}
TREE_DEPTH_NAMES = {
    "pymc": "max_treedepth",
    "nutpie": "nutpie's maxdepth",
    "numpyro": "the kernel's max_tree_depth",
    "cmdstan": "max_treedepth",
    "blackjax": "max_num_doublings",
}
METRIC_ARGUMENTS = {
    "pymc": 'pass init="jitter+adapt_full"',
    "numpyro": "use NUTS(model, dense_mass=True)",
    "cmdstan": 'pass metric="dense_e"',
    "blackjax": "pass is_mass_matrix_diagonal=False to window_adaptation",
}

LOCATION_SCALE = ("Normal", "StudentT", "Laplace", "Cauchy", "Logistic", "ZeroSumNormal")
# How to non-centre each family. {x} is the variable, {sd} its scale, and {family} its family.
NON_CENTRED_FORMS = {
    **dict.fromkeys(
        LOCATION_SCALE,
        "sample z from a {family} with location 0 and scale 1, and compute {x} = mean + {sd} * z",
    ),
    **dict.fromkeys(
        ("HalfNormal", "HalfCauchy", "HalfStudentT", "Exponential"),
        "sample z from a {family} with scale 1, and compute {x} = {sd} * z",
    ),
    "LogNormal": "sample z ~ Normal(0, 1), and compute {x} = exp(mean + {sd} * z)",
    "RandomWalk": "sample steps z ~ Normal(0, 1), and compute {x} = start + {sd} * cumsum(z)",
    "MvNormal": (
        "sample z ~ Normal(0, 1), and compute {x} = mean + z @ L.T, where L is the Cholesky factor"
    ),
    "AutoRegressive": "sample innovations z ~ Normal(0, 1), and run the recursion on {sd} * z",
}
# These families have no such form. With their usual likelihood, they can be integrated out.
MARGINAL_LIKELIHOODS = {
    "Beta": ("Binomial", "BetaBinomial"),
    "Gamma": ("Poisson", "NegativeBinomial"),
    "Dirichlet": ("Multinomial", "DirichletMultinomial"),
}


def is_pymc(run: Run) -> bool:
    """Tell whether the model is written in PyMC or Bambi."""
    return run.stats.sampler in PYMC_SAMPLERS


def nutpie_keyword() -> str:
    """Name the keyword of ``pm.sample`` that takes nutpie's options."""
    is_old = any(each.version.startswith("5.") for each in metadata.distributions(name="pymc"))
    return "nuts_sampler_kwargs" if is_old else "nuts"


def smaller_steps(run: Run) -> str:
    """Advise a higher target acceptance."""
    in_use = run.background.target_accept or USUAL_TARGET_ACCEPT
    name = TARGET_ACCEPT_NAMES.get(run.stats.sampler, "target_accept (adapt_delta in Stan)")
    return next((f"Raise {name} to {target}." for target in HIGHER_TARGETS if target > in_use), "")


def dense_metric(run: Run) -> str:
    """Give the words, without a full stop, that advise a metric which allows for correlation."""
    if run.background.is_dense:
        return ""
    if run.stats.sampler != "nutpie":
        return METRIC_ARGUMENTS.get(run.stats.sampler, "use one")
    # PyMC 5 goes with versions of nutpie that have an older name for it.
    if nutpie_keyword() == "nuts":
        return 'pass nuts={"adaptation": "low_rank"}'
    return 'pass nuts_sampler_kwargs={"low_rank_modified_mass_matrix": True}'


def tree_depth_name(run: Run) -> str:
    """Name the sampler's limit on the tree depth."""
    return TREE_DEPTH_NAMES.get(run.stats.sampler, "the maximum tree depth")


def better_tuning(run: Run) -> str:
    """Advise ``tune="auto"``, or else a longer tuning."""
    if run.background.is_auto:
        return ""
    if run.background.library and "tune" not in run.background.arguments:
        return 'Pass tune="auto".'
    return "Tune for longer."


def start_at(run: Run, chains: Sequence[Any]) -> str:
    """Give the words, without a full stop, that start the next run where these chains are."""
    if run.stats.sampler in SAMPLERS_THAT_WE_TUNE and run.background.target_accept:
        return f"pass warm_start=idata.sel(chain={np.array(chains).tolist()})"
    return "give each chain one of its draws as initial values"


def automatic_form(run: Run, names: Iterable[str]) -> str:
    """Advise the repair of hierarchies, if it can rewrite any of these variables."""
    background = run.background
    if background.rewritten is not None:
        return ""
    priors = {run.users_name(name): run.prior_of(name) for name in names}
    rewritable = [name for name, prior in priors.items() if prior and prior.can_be_rewritten]
    if not rewritable:
        return ""
    call = 'Sample with tune="auto"'
    if background.arguments.get("reparam") is False:
        call += " and without reparam=False"
    return f"{call}, which chooses the form of {in_a_list(rewritable, VARIABLES_NAMED)} for you."


def is_rewritten(run: Run, name: str) -> bool:
    """Tell whether the sampler has moved in a form that was fitted to this variable."""
    return name in (run.background.rewritten or {})


def non_centring(run: Run, name: str, prior: Prior) -> str:
    """Say how a variable with this prior is non-centred by hand, if that is known."""
    if run.background.library == "bambi":
        return "Build the model with noncentered=True."
    if prior.family in MARGINAL_LIKELIHOODS:
        likelihood, marginal = MARGINAL_LIKELIHOODS[prior.family]
        return (
            f"A {prior.family} has no non-centred form. If the data are {likelihood} given {name}, "
            f"integrate {name} out: give the data a {marginal} distribution."
        )
    if prior.family not in NON_CENTRED_FORMS:
        return ""
    formula = NON_CENTRED_FORMS[prior.family].format(
        x=name, sd=prior.sd_formula or "sd", family=prior.family
    )
    needs_words = not prior.sd_formula and prior.family != "MvNormal"
    return sentences(
        f"Non-centre {name}: {formula}.", "Here sd is its scale." if needs_words else ""
    )


def centring(run: Run, names: Iterable[str]) -> str:
    """Advise the centred form, if the model has one of these variables as the z of a term."""
    for name in names:
        prior = run.prior_of(name)
        if prior is None or not prior.multiplied_by or is_rewritten(run, name):
            continue
        scale = " * ".join(prior.multiplied_by)
        by_hand = (
            f"Sample {scale} * {name} directly, in the centred form, since the data are too "
            "strong for the non-centred one."
        )
        if run.background.library == "bambi":
            by_hand = (
                "Build the model with noncentered=False, since the data are too strong for the "
                "non-centred form."
            )
        return either(automatic_form(run, [name]), by_hand)
    return ""


def either(first: str, second: str) -> str:
    """Join two cures, of which one is enough."""
    return f"{first} Or {second[0].lower()}{second[1:]}" if first and second else first or second
