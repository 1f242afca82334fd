"""Turing's chains saved as a table, where nothing marks the sampler's own columns."""

from mcmc_tavc.io.table.head import Head
from mcmc_tavc.io.table.roles import Roles

_LOG_DENSITIES = {"lp", "logjoint"}
_STATISTICS = _LOG_DENSITIES | {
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
# Without a log density, this many of those names are needed to tell that they are no parameters.
_MIN_STATISTICS = 3


def describe(head: Head) -> Roles | None:
    """Recognise the table by its two counters, and by its log density or HMC's statistics."""
    names = [name.lower().replace(" ", "_") for name in head.names]
    if "iteration" not in names or "chain" not in names:
        return None
    statistics = _STATISTICS.intersection(names)
    if _LOG_DENSITIES.isdisjoint(statistics) and len(statistics) < _MIN_STATISTICS:
        return None
    return Roles(head.names, sampler=frozenset(names.index(name) for name in statistics))
