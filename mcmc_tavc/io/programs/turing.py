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
    """Tell the table by its first two columns, and its log density or HMC's statistics."""
    names = head.names
    own = _INTERNALS.intersection(names)
    if [name for name in names[:3] if name][:2] != ["iteration", "chain"]:
        return None
    if _LOG_DENSITIES.isdisjoint(own) and len(own) < 3:
        return None
    return Roles(names, sampler=frozenset(map(names.index, own)))
