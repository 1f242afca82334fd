"""Grouping chains by their means."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

from mcmc_tavc.problems.chains_differ import describe_places, places_of_chains


@given(st.integers(0, 1000), st.integers(1, 9))
def test_places_are_the_components_of_overlapping_intervals(seed, chains):
    rng = np.random.default_rng(seed)
    means, errors = rng.normal(size=(chains, 3)), rng.exponential(0.08, (chains, 3))
    for mean, error in zip(means.T, errors.T, strict=True):
        places = places_of_chains(mean, error)
        overlap = abs(mean[:, None] - mean) <= 3.5 * (error[:, None] + error)
        _, components = connected_components(overlap)
        assert np.array_equal(places[:, None] == places, components[:, None] == components)
        assert (np.diff(places[np.argsort(mean)]) >= 0).all()


def test_a_chain_without_an_error_tells_nothing_apart():
    assert not places_of_chains(np.array([0.0, 5, 9]), np.array([0.1, np.nan, 0.1])).any()


def test_places_far_from_zero_read_differently():
    means = np.array([1000.51, 1000.01, 1000.49])
    places = places_of_chains(means, np.full(3, 0.01))
    assert describe_places(places, means, "abc") == "chain b near 1000; chains a and c near 1000.5"
