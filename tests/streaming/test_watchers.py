"""Thinning, motion, fingerprints and the sampler's sums, against their direct definitions."""

from itertools import groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcmc_tavc.streaming.fingerprints import Fingerprints, copied_shares
from mcmc_tavc.streaming.motion import Motion
from mcmc_tavc.streaming.sampler_sums import SamplerSums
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
def test_motion_knows_the_runs_of_equal_draws(seed, cuts):
    steps = np.random.default_rng(seed).random((300, 1)) < [0, 0.01, 0.3, 0.9, 0.9]
    draws = steps.cumsum(axis=0) + 5.0
    motion = Motion.empty(5)
    for first, block in zip([0, *cuts], np.split(draws, cuts), strict=True):
        motion.extend(block, first)
    runs = [[len(list(run)) for _, run in groupby(column)] for column in draws.T]
    assert motion.moves.tolist() == [len(each) - 1 for each in runs]
    assert motion.current_run.tolist() == [each[-1] for each in runs]
    assert motion.longest_run.tolist() == [max(each[:-1], default=0) for each in runs]
    for scalar, lengths in enumerate(runs):
        if len(lengths) > 1:
            start = sum(lengths[: np.argmax(lengths[:-1])])
            assert motion.longest_start[scalar] == start
            assert motion.longest_value[scalar] == draws[start, scalar]


@given(seed=st.integers(0, 99), cuts=CUTS)
def test_sampler_sums_do_not_depend_on_the_blocks(seed, cuts):
    rng = np.random.default_rng(seed)
    energy = 1e6 + arma((1, 300), [0.8], seed=seed)[0]
    depth = rng.integers(1, 6, 300).astype(float)
    sums = SamplerSums()
    for rows in np.split(np.arange(300), cuts):
        sums.extend({"energy": energy[rows], "depth": depth[rows], "diverging": depth[rows] == 1})
    assert sums.bfmi == pytest.approx(np.mean(np.diff(energy) ** 2) / energy.var(ddof=1))
    assert (sums.deepest, sums.at_deepest) == (5, np.sum(depth == 5))
    assert sums.divergences == np.sum(depth == 1)


def copies(chains, cuts=()):
    found = [Fingerprints.empty() for _ in chains]
    for fingerprints, chain in zip(found, chains, strict=True):
        for block in np.split(chain, cuts):
            fingerprints.extend(block)
    return copied_shares(found)


@given(cuts=CUTS)
def test_copies_are_found_wherever_they_lie(cuts):
    a, b, c = np.repeat(arma((3, 2000, 2)), 3, axis=1)
    assert copies([a, b, c], cuts) == {}
    mostly_copied = np.concatenate([c[:1000], a[:3000]])
    assert copies([a, b, mostly_copied], cuts) == {(0, 2): pytest.approx(3 / 4, abs=0.05)}
    repeating = np.concatenate([b, b[-900:]])
    assert copies([a, repeating], cuts) == {(1, 1): pytest.approx(900 / 6900, abs=0.04)}


@pytest.mark.parametrize("values", [2, 8, 40])
def test_chains_of_few_values_are_no_copies(values):
    assert copies(np.random.default_rng(0).integers(values, size=(2, 400_000, 1)) / 10) == {}
