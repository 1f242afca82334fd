"""Asking the detectors of `problems` about a monitor's running sums and its kept draws."""

from mcmc_tavc.data.background import Background
from mcmc_tavc.data.draws import Draws, Variable
from mcmc_tavc.engine.statistic import Columns
from mcmc_tavc.monitor.confirmation import KeptDraws
from mcmc_tavc.monitor.scalars import layout_of
from mcmc_tavc.monitor.state import MonitorState
from mcmc_tavc.problems.evidence import with_whole_posterior
from mcmc_tavc.problems.finding import Finding
from mcmc_tavc.problems.run import StoredRun, StreamedRun
from mcmc_tavc.problems.search import serious_first
from mcmc_tavc.problems.terms import Terms


def streamed_run(
    state: MonitorState, terms: Terms, background: Background, has_other_draws: bool = False
) -> StreamedRun:
    """Show the running sums of a state that has draws."""
    assert state.scalars is not None
    live = state.estimates()
    chains = list(state.chains.values())
    return StreamedRun(
        layouts=state.scalars.layouts,
        length=max(state.lengths.values()),
        stats=state.sampler_stats(),
        terms=terms,
        background=background,
        free=state.free,
        has_other_draws=has_other_draws,
        chain_names=list(state.chains),
        sums=[chain.split for chain in chains],
        motions=[chain.motion for chain in chains],
        fingerprints=[chain.fingerprints for chain in chains],
        estimate=live.estimate,
        rhat=live.rhat,
    )


def stored_run(
    state: MonitorState, kept: KeptDraws, figures: Columns, terms: Terms, background: Background
) -> StoredRun:
    """Show the kept draws as `diagnose` would see them, without copying them."""
    assert state.scalars is not None
    layouts = state.scalars.layouts
    variables = []
    for number, layout in enumerate(layouts):
        flat_chains = [chain[number] for chain in kept.chains]
        chains = [draws.reshape(len(draws), *layout.shape) for draws in flat_chains]
        variables.append(Variable(layout, chains, {"chain": list(state.chains)}))
    run = StoredRun(
        layouts=layouts,
        length=max(state.lengths.values()),
        stats=state.sampler_stats(kept.stats),
        terms=terms,
        background=background,
        draws=Draws(variables, "dataset"),
        figures=figures,
    )

    def all_variables() -> list[Variable]:
        chains = kept.unmonitored() if kept.unmonitored else []
        others = [
            Variable(
                layout_of(name, block, state.dims, state.coords),
                [chain[name] for chain in chains],
                {"chain": list(state.chains)},
            )
            for name, block in (chains[0] if chains else {}).items()
            # Watched files may differ in the variables that the target leaves out.
            if all(name in chain and chain[name].shape[1:] == block.shape[1:] for chain in chains)
        ]
        return variables + others

    return with_whole_posterior(run, all_variables, state.free)


def combined(first: list[Finding], second: list[Finding]) -> list[Finding]:
    """Join two lists. Of a problem that both have, keep the first, unless the other is hopeless."""
    by_name = {finding.problem.name: finding for finding in first}
    for finding in second:
        known = by_name.get(finding.problem.name)
        if known is None or (finding.hopeless and not known.hopeless):
            by_name[finding.problem.name] = finding
    return serious_first(by_name.values())
