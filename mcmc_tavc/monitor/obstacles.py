"""What holds a run back that more draws are not known to cure."""

from dataclasses import replace

import numpy as np

from mcmc_tavc.core.faults import EXPLANATIONS, Fault
from mcmc_tavc.monitor.confirmation import KeptDraws
from mcmc_tavc.monitor.state import MonitorState
from mcmc_tavc.monitor.status import Status
from mcmc_tavc.series.defects import find_defects
from mcmc_tavc.series.places import describe_places, name_chains, places_of_chains
from mcmc_tavc.streaming.fingerprints import copied_chains
from mcmc_tavc.streaming.motion import stuck_chains
from mcmc_tavc.streaming.state import ChainState, pool

# Two chains of few values that have moved this often do not have the same sums by chance.
MOVES_OF_A_COPY = 30
# Chains are said to sit apart only beyond this R-hat, and if most have this ESS on their own.
# A slow chain wanders, and would seem to sit somewhere for a while.
APART_RHAT, APART_ESS = 1.05, 25
APART_CANDIDATES = 3


def invalid_scalar(state: MonitorState, selector: str) -> Status | None:
    """Find a scalar that has no estimate. ``selector`` is the argument that can leave it out."""
    assert state.scalars is not None
    faults = state.estimates().estimate.faults
    if (faults == Fault.CONSTANT).all():
        return Status("No parameter has moved.", "frozen", state.scalars.label(0))
    if not (invalid := (faults > 0) & (faults != Fault.CONSTANT)).any():
        return None
    index = int(invalid.argmax())
    label, problem = state.scalars.label(index), EXPLANATIONS[Fault(faults[index])]
    return Status(f"{label} has {problem}. {selector} can leave it out.", "invalid", label)


def stuck_scalars(state: MonitorState) -> np.ndarray:
    """Mark (chain, scalar) where a chain has stopped moving."""
    varies, chains = state.estimates().estimate.faults == 0, state.chains.values()
    return stuck_chains([c.motion for c in chains], np.array([c.n for c in chains])) & varies


def stuck_chain(state: MonitorState) -> Status | None:
    """Find a chain that has stopped moving."""
    assert state.scalars is not None
    if not (stuck := stuck_scalars(state)).any():
        return None
    names, chains = list(state.chains), list(state.chains.values())
    first, index = np.argwhere(stuck)[0]
    label, since = state.scalars.label(index), chains[first].n - chains[first].motion.spell[index]
    message = f"{label} has not moved in chain {names[first]}"
    message += f" since draw {since:,}." if since else "."
    if others := [names[chain] for chain in np.flatnonzero(stuck.any(axis=1)) if chain != first]:
        message += f" Also stuck: {name_chains(others)}."
    return Status(message, "frozen", label)


def copied_chain(state: MonitorState) -> Status | None:
    """Find chains whose draws would count twice."""
    state.flush()
    names, chains = list(state.chains), list(state.chains.values())
    pairs = set(copied_chains([chain.fingerprints for chain in chains]))
    first_with_sums: dict[tuple[bytes, bytes], int] = {}
    for index, chain in enumerate(chains):
        liveliest = chain.motion.moves.argmax()
        if chain.motion.moves[liveliest] >= MOVES_OF_A_COPY:
            sums = chain.split.marks[..., liveliest].tobytes(), chain.split.state.origin.tobytes()
            if (original := first_with_sums.setdefault(sums, index)) != index:
                pairs.add((original, index))
    if copies := sorted({chain for pair in pairs if len(set(pair)) > 1 for chain in pair}):
        message = (
            f"The same draws occur in {name_chains([names[chain] for chain in copies])}, and "
            "would count twice. Give each chain its own seed."
        )
    elif pairs:
        message = (
            f"A stretch of draws repeats in {name_chains([names[c] for c, _ in sorted(pairs)])}, "
            "and would count twice. Was a seed used again, or a block added twice?"
        )
    else:
        return None
    return Status(message, "copied")


def defect_in_kept(state: MonitorState, kept: KeptDraws, index: int) -> Status:
    """Describe the sticking or copying that the kept draws of one scalar have shown."""
    assert state.scalars is not None
    defects, label = find_defects(kept.columns(np.array([index]))), state.scalars.label(index)
    where = f"In the {'kept ' * (kept.stride > 1)}draws of {label}"
    if defects.stuck.any():
        return Status(f"{where}, {defects.describe_sticking(list(state.chains))}.", "frozen", label)
    return Status(f"{where}, {defects.describe_copies(list(state.chains))}.", "copied", label)


def _one_chain(state: ChainState, scalars: np.ndarray) -> ChainState:
    sums = state.sums.take(scalars, axis=state.method.dims.index("scalar"))
    return replace(state, sums=sums, origin=state.origin[scalars])


def chains_apart(state: MonitorState) -> Status | None:
    """Find a scalar whose chains have each settled, but in different places."""
    assert state.scalars is not None
    rhat = np.nan_to_num(state.estimates().rhat, nan=0)
    worst = np.argsort(-rhat, kind="stable")[:APART_CANDIDATES]
    if not len(worst := worst[rhat[worst] > APART_RHAT]) or len(state.chains) < 2:
        return None
    own = [pool([_one_chain(chain.split.state, worst)]) for chain in state.chains.values()]
    means = np.array([estimate.mean for estimate in own])
    places = places_of_chains(means, np.array([estimate.mcse for estimate in own]))
    settled = (np.array([estimate.ess for estimate in own]) >= APART_ESS).mean(axis=0) > 0.5
    if not (apart := places.any(axis=0) & settled).any():
        return None
    column = int(apart.argmax())
    label = state.scalars.label(worst[column])
    where = describe_places(places[:, column], means[:, column], list(state.chains))
    message = (
        f"The chains sit in different places for {label}: {where}. More draws are unlikely to "
        "help. Mend the model: look for several modes, or for labels that switch."
    )
    return Status(message, "apart", label)
