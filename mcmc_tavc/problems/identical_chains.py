"""Draws that occur twice: a chain is a copy of another, or repeats a stretch."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.problems.finding import Cause, Finding, Problem, name_chains, worst_first
from mcmc_tavc.problems.run import StoredRun, StreamedRun
from mcmc_tavc.series.copies import (
    MOVES_OF_WHOLE_CHAINS,
    Stretch,
    count_copied_draws,
    recurring_scalars,
    repeated_stretches,
)
from mcmc_tavc.streaming.fingerprints import MOVES_IN_A_STRETCH, copied_shares

PROBLEM = Problem(
    Cause.IDENTICAL_CHAINS,
    "Some draws are copies of others",
    "copied draws",
    serious=True,
    status_reason="copied",
)
CONSEQUENCE = "Copies make the ESS too large and the MCSE too small."
ADVICE = "Give each chain its own seed, and check that no file or stretch was added twice."

# A copy counts if it has this many draws and this share of its chain. A shorter one changes
# the ESS too little to matter.
FEWEST_DRAWS = 50
LEAST_SHARE = 0.02
# Later draws can outweigh a short copy. A chain of which this share is copied will go on so.
HOPELESS_SHARE = 0.5
COPIES_DESCRIBED = 4


def shortest_copy(chain_length: int) -> int:
    """Give the length of the shortest copy that counts."""
    return max(min(FEWEST_DRAWS, chain_length), math.ceil(LEAST_SHARE * chain_length))


def figures(chains: Chains, sorted_tile: Tile | None = None) -> dict[str, Floats]:
    """Give each scalar's number of chains with copies, and the largest share that is copied.

    ``sorted_tile`` holds the same draws, if the caller has sorted them anyway.
    """
    lengths = np.array([len(chain) for chain in chains])
    candidates = None
    if sorted_tile is not None:
        fewest_ties = shortest_copy(lengths.min())
        candidates = recurring_scalars(sorted_tile.values, sorted_tile.ordered, fewest_ties)
    copied_draws = count_copied_draws(chains, shortest_copy, candidates)
    return {
        "copied_chains": np.sum(copied_draws > 0, axis=0, dtype=np.float64),
        "copied_share": np.max(copied_draws / np.maximum(lengths, 1)[:, None], axis=0),
    }


def _describe(stretches: Sequence[Stretch], lengths: Sequence[int], names: Sequence[Any]) -> str:
    """Say in one sentence which chains repeat which."""
    earliest: dict[int, Stretch] = {}
    for stretch in sorted(stretches, key=lambda stretch: (stretch.chain, stretch.start)):
        earliest.setdefault(stretch.chain, stretch)

    whole_copies: dict[int, list[Any]] = {}
    partial_copies = []
    for chain, stretch in earliest.items():
        source = "its own draws" if stretch.source == chain else f"chain {names[stretch.source]}"
        if stretch.start == 0 and stretch.length == min(lengths[chain], lengths[stretch.source]):
            whole_copies.setdefault(stretch.source, []).append(names[chain])
        else:
            since = f"from draw {stretch.start:,} on"
            partial_copies.append(f"chain {names[chain]} repeats {source} {since}")

    phrases = []
    for original, copies in whole_copies.items():
        verb = "is a copy" if len(copies) == 1 else "are copies"
        phrases.append(f"{name_chains(copies)} {verb} of chain {names[original]}")
    phrases += partial_copies
    if len(phrases) > COPIES_DESCRIBED:
        phrases[COPIES_DESCRIBED:] = ["and more chains have copies"]
    return ", ".join(phrases)


def find(run: StoredRun) -> Finding | None:
    """Find copies among stored draws."""
    copied_chains = run.figures["copied_chains"]
    scalars = worst_first(copied_chains > 0, copied_chains)
    if not len(scalars):
        return None
    detail = CONSEQUENCE
    # A discrete scalar may be known to be copied only through the others, so try several.
    for scalar in scalars:
        chains = run.chains(scalar)
        series = list(chains.values())
        stretches = repeated_stretches(series, shortest_copy)
        if stretches:
            which = _describe(stretches, [len(chain) for chain in series], list(chains))
            detail = f"{which[0].upper()}{which[1:]}. {CONSEQUENCE}"
            break
    hopeless = run.figures["copied_share"][scalars].max() >= HOPELESS_SHARE
    return Finding(PROBLEM, detail, ADVICE, copied_chains[scalars], scalars, hopeless=hopeless)


def _chains_with_equal_sums(run: StreamedRun) -> list[tuple[int, int]]:
    """Give the pairs (original, copy) of whole chains. This finds copies of discrete draws too."""
    pairs = []
    first_with_sums: dict[bytes, int] = {}
    for chain, (sums, motion) in enumerate(zip(run.sums, run.motions, strict=True)):
        scalar = motion.moves.argmax()
        if motion.moves[scalar] >= MOVES_OF_WHOLE_CHAINS:
            key = sums.marks[..., scalar].tobytes() + sums.state.origin.tobytes()
            original = first_with_sums.setdefault(key, chain)
            if original != chain:
                pairs.append((original, chain))
    return pairs


def find_in_sums(run: StreamedRun) -> Finding | None:
    """Find copies of whole draws, from a sample of each chain's stretches."""
    shares = {}
    for pair, share in copied_shares(run.fingerprints).items():
        length = min(run.lengths[chain] for chain in pair)
        # The last few draws of a copy begin no stretch of their own.
        if share * length + MOVES_IN_A_STRETCH - 1 >= shortest_copy(length):
            shares[pair] = share
    shares.update(dict.fromkeys(_chains_with_equal_sums(run), 1.0))
    if not shares:
        return None

    chains = sorted({chain for pair in shares for chain in pair})
    names = name_chains([run.chain_names[chain] for chain in chains])
    if all(original == copy for original, copy in shares):
        detail = f"A stretch of draws repeats in {names}. {CONSEQUENCE}"
    else:
        detail = f"The same draws occur in {names}. {CONSEQUENCE}"
    scalars = np.flatnonzero(run.estimate.faults == 0)
    copies = np.full(len(scalars), float(len({copy for _, copy in shares})))
    hopeless = max(shares.values()) >= HOPELESS_SHARE
    return Finding(PROBLEM, detail, ADVICE, copies, scalars, hopeless=hopeless)
