"""Turing's chains saved as a table, where nothing marks the sampler's own columns."""

from mcmc_tavc.io.head import Head
from mcmc_tavc.io.roles import Roles

_LOG_DENSITIES = {"lp", "logjoint"}
_INTERNALS = _LOG_DENSITIES | {
    "acceptance_rate",
    "hamiltonian_energy",
    "hamiltonian_energy_error",
    "is_accept",
    "is_adapt",
    "log_density",
    "logevidence",
    "loglikelihood",
    "logprior",
    "max_hamiltonian_energy_error",
    "n_steps",
    "nom_step_size",
    "numerical_error",
    "step_size",
    "tree_depth",
}


def describe(head: Head) -> Roles | None:
    """Tell the table by its two counters, and its log density or HMC's statistics."""
    names = [name.lower().replace(" ", "_") for name in head.names]
    own = _INTERNALS.intersection(names)
    if not {"iteration", "chain"}.issubset(names):
        return None
    if _LOG_DENSITIES.isdisjoint(own) and len(own) < 3:
        return None
    return Roles(head.names, sampler=frozenset(map(names.index, own)))
