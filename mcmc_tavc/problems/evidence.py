"""What the detectors see. Live, resumed and stored runs all get their evidence from here.

A target covers the variables that the user has chosen, with ``monitor_vars`` or ``var_names``. Only
their precision is judged. But a fault of the sampler in any other variable can bias them too. So
the detectors also get two other parts of the posterior:

- `sampled_part` has the variables in which the sampler moves. Funnels and ridges are sought there.
- `uncovered_part` has those of them that the target leaves out.
"""

from collections.abc import Callable, Collection, Hashable
from dataclasses import replace

import numpy as np

from mcmc_tavc.data.draws import Draws, Variable
from mcmc_tavc.data.inputs import whole_posterior
from mcmc_tavc.data.kinds import Data, Variables
from mcmc_tavc.data.sampler_stats import background_of, sampled_coordinates
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.data.tavc_group import FreeVariables, RecordedRun
from mcmc_tavc.problems.finding import Finding
from mcmc_tavc.problems.run import Run, StoredRun


def with_whole_posterior(
    run: StoredRun, variables: Callable[[], list[Variable]], free: FreeVariables | None
) -> StoredRun:
    """Give a run all ``variables`` of its sampler. They are fetched only if a detector asks."""
    return replace(
        run, whole_posterior=lambda: replace(run.draws, variables=variables()), free=free
    )


def stored_evidence(
    run: StoredRun,
    data: Data,
    sample_stats: Variables | None,
    selectors: Selectors,
    recorded: RecordedRun | None,
) -> StoredRun:
    """Complete the selected draws of ``data``, if that is the result of one sampler.

    Plain arrays may have nothing to do with each other, so only the selected ones are judged.
    """
    if not run.stats and recorded is None:
        return run

    def variables() -> list[Variable]:
        coordinates = sampled_coordinates(data, sample_stats, selectors)
        return whole_posterior(data, selectors).variables + coordinates

    run = replace(run, background=background_of(data, sample_stats, selectors))
    return with_whole_posterior(run, variables, None if recorded is None else recorded.free)


def part_of(run: StoredRun, variables: list[Variable]) -> StoredRun:
    """Show other variables of the same draws. They keep their figures, if all of them have any."""
    layouts = [variable.layout for variable in variables]
    places = {layout.name: number for number, layout in enumerate(run.layouts)}
    figures = {}
    if variables and all(_covers(run, variable) for variable in variables):
        numbers = [places[layout.name] for layout in layouts]
        scalars = np.concatenate([np.arange(*run.starts[each : each + 2]) for each in numbers])
        figures = {name: values[..., scalars] for name, values in run.figures.items()}
    draws: Draws = replace(run.draws, variables=variables)
    return replace(run, layouts=layouts, draws=draws, figures=figures)


def covered_part(run: StoredRun, names: Collection[Hashable]) -> StoredRun:
    """Keep only the variables that a target covers."""
    return part_of(run, [each for each in run.draws.variables if each.layout.name in names])


def _covers(run: Run, variable: Variable) -> bool:
    return run.shapes.get(variable.layout.name) == variable.layout.shape


def sampled_part(run: StoredRun) -> StoredRun:
    """Give the free variables. If the run has not recorded them, give all variables."""
    if run.whole_posterior is None:
        return run
    variables = run.whole_posterior().variables
    by_name = {str(variable.layout.name): variable for variable in variables}
    free = [by_name[name] for name in run.free or () if name in by_name]
    if run.free is not None and len(free) == len(run.free):
        return replace(part_of(run, free), has_only_free_variables=True)
    # Where a free variable was not stored, its Deterministics must stand in for it.
    return part_of(run, variables)


def uncovered_part(run: StoredRun, sampled: StoredRun) -> StoredRun | None:
    """Give the sampled variables that the target does not cover, if there are any."""
    variables = [
        variable
        for variable in sampled.draws.variables
        if variable.layout.size and not _covers(run, variable)
    ]
    return replace(part_of(run, variables), notes=[]) if variables else None


def as_finding_of(run: Run, part: Run, finding: Finding | None) -> Finding | None:
    """Renumber the scalars of a finding in a ``part``, and drop those that the run lacks."""
    if finding is None or part is run:
        return finding
    position_of = {label: scalar for scalar, label in enumerate(run.labels())}
    labels = {scalar: part.label(scalar) for scalar in finding.scalars.tolist()}
    moved = {scalar: position_of[label] for scalar, label in labels.items() if label in position_of}
    return replace(
        finding,
        values=finding.values[np.isin(finding.scalars, list(moved))]
        if moved
        else finding.values[:1],
        scalars=np.array(list(moved.values()), np.intp),
        pairs=[(moved[x], moved[y]) for x, y in finding.pairs if x in moved and y in moved],
    )
