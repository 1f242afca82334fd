"""Thinning, motion and fingerprints, against their direct definitions."""

from itertools import groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcmc_tavc.streaming.fingerprints import Fingerprints, copied_chains
from mcmc_tavc.streaming.motion import Motion, stuck_chains
from mcmc_tavc.streaming.thinning import ThinnedDraws
from tests.support import arma

CUTS = st.lists(st.integers(0, 300), max_size=8).map(sorted)


@given(keep=st.integers(2, 50), first=st.integers(0, 99), cuts=CUTS)
def test_thinning_keeps_between_half_and_all_evenly(keep, first, cuts):
    whole, rest = ThinnedDraws(keep), ThinnedDraws(keep, first, first)
    whole.extend({"number": np.arange(first)})
    for block in np.split(np.arange(first, first + 300), cuts):
        whole.extend({"number": block})
        rest.extend({"number": block})
    kept = whole.draws()["number"].tolist()
    assert keep / 2 < len(kept) <= keep
    assert kept == list(range(0, first + 300, kept[1]))
    assert rest.draws()["number"].tolist() == [n for n in kept if n >= first]
    assert rest.draws(4 * kept[1])["number"].tolist() == [n for n in kept[::4] if n >= first]


@given(seed=st.integers(0, 99), cuts=CUTS)
def test_spells_are_runs_of_equal_draws(seed, cuts):
    steps = np.random.default_rng(seed).random((300, 1)) < [0, 0.01, 0.3, 0.9, 0.9]
    draws, motion = steps.cumsum(axis=0) + 5.0, Motion.empty(5)
    for block in np.split(draws, cuts):
        motion.extend(block)
    runs = [[len(list(run)) for _, run in groupby(column)] for column in draws.T]
    assert motion.moves.tolist() == [len(each) - 1 for each in runs]
    assert motion.spell.tolist() == [each[-1] for each in runs]
    assert motion.longest.tolist() == [max(each[:-1], default=0) for each in runs]


def stuck(draws):
    motions = [Motion.empty(draws.shape[2]) for _ in draws]
    for motion, chain in zip(motions, draws, strict=True):
        motion.extend(chain)
    return stuck_chains(motions, np.full(len(draws), draws.shape[1]))


@pytest.mark.parametrize("chains", [[2], [0, 1, 3], [0, 1, 2, 3]])
def test_chains_that_stick_are_found(chains):
    draws = arma((4, 500, 1))
    draws[chains, 450:] = 0.1
    assert np.flatnonzero(stuck(draws)).tolist() == chains


def test_rare_events_are_not_taken_for_sticking_unless_too_unlikely():
    events = np.random.default_rng(0).random((4, 2000, 300)) < np.geomspace(0.5, 1e-5, 300)
    bursts = arma((4, 2000, 300), [0.95]) * np.sqrt(1 - 0.95**2) > np.linspace(0, 4, 300)
    assert not stuck(np.concatenate([events, bursts], axis=2).astype(float)).any()
    scarce = np.random.default_rng(1).random((4, 500, 3000)) < 0.012
    assert not stuck(scarce.astype(float)).any()
    events[1, :, 50] = False
    assert np.argwhere(stuck(events.astype(float))).tolist() == [[1, 50]]


def copies(chains, cuts=()):
    found = [Fingerprints.empty() for _ in chains]
    for fingerprints, chain in zip(found, chains, strict=True):
        for block in np.split(chain, cuts):
            fingerprints.extend(block)
    return copied_chains(found)


@given(cuts=CUTS)
def test_copies_are_found_wherever_they_lie(cuts):
    a, b, c = np.repeat(arma((3, 2000, 2)), 3, axis=1)
    assert copies([a, b, c], cuts) == []
    assert copies([a, b, np.concatenate([c[:50], a[:4000]])], cuts) == [(0, 2)]
    assert copies([a, np.concatenate([b, b[-900:]])], cuts) == [(1, 1)]


@pytest.mark.parametrize("values", [2, 8, 40])
def test_chains_of_few_values_are_no_copies(values):
    assert copies(np.random.default_rng(0).integers(values, size=(2, 400_000, 1)) / 10) == []
