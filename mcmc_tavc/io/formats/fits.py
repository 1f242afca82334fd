"""The results of NumPyro and CmdStanPy, given in place of a path. `formats.emcee` has emcee's."""

import os
import re
from typing import Any

import pandas as pd

from mcmc_tavc.core.checks import check_choice
from mcmc_tavc.data.groups import group_names, group_of
from mcmc_tavc.data.inputs import NUMPYRO_MCMC, kind_to_read
from mcmc_tavc.io.contents import FileDraws, with_statistics
from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.source import Source
from mcmc_tavc.io.table.roles import GROUPS


def is_numpyro(source: Source) -> bool:
    """Recognise NumPyro's ``MCMC``."""
    return kind_to_read(source.in_memory) == NUMPYRO_MCMC


def read_numpyro(source: Source) -> FileDraws:
    """Read the draws and the statistics with the names and dimensions that ArviZ gives them."""
    import arviz

    mcmc = source.in_memory
    group = source.options.group
    source.check_options("NumPyro's MCMC", "weights")
    check_choice("group of NumPyro's MCMC", group, GROUPS)
    if mcmc.last_state is None:
        raise bad_content(source.path, None, "it has no draws yet; call its run() first")

    result = arviz.from_numpyro(mcmc, log_likelihood=False)
    groups = {name: group_of(result, name) for name in group_names(result)}
    if not groups.get(group):
        raise bad_content(source.path, None, f"it has no group {group!r}")
    draws = groups[group].copy()
    if source.options.with_statistics and "sample_stats" in groups:
        draws = with_statistics(draws, groups["sample_stats"])

    # NumPyro has no public name for this. It is one number, or those for tuning and for sampling.
    max_depth = getattr(mcmc.sampler, "_max_tree_depth", None)
    if isinstance(max_depth, tuple):
        max_depth = max_depth[-1]
    return FileDraws(draws, has_own_labels=True, max_depth=max_depth)


def cmdstanpy_contents(fit: Any) -> list[str] | list[pd.DataFrame]:
    """Give the files of a CmdStanPy fit, or else the table of the draws that it holds.

    The files are better, since they have the settings of the run. But they are temporary by
    default, so a fit that was pickled has lost them.
    """
    # Before version 2, the fit keeps its files in a run set. Some kinds of fit have one file.
    holder = getattr(fit, "runset", fit)
    paths = list(holder.csv_files) if hasattr(holder, "csv_files") else [holder.csv_file]
    if all(os.path.exists(path) for path in paths) or not hasattr(fit, "num_draws_sampling"):
        return paths
    # Stan's files write theta[1,2] as theta.1.2, and the result should not depend on the route.
    return [fit.draws_pd().rename(columns=lambda name: re.sub(r"[\[,]", ".", name).rstrip("]"))]
