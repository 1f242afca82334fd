"""R-hat, against ArviZ and the definition of its nested form."""

import arviz as az
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm, rankdata

import mcmc_tavc as mt
from mcmc_tavc.stats.rhat import METHODS
from tests.support import NEW_ARVIZ, arma, dataset


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("draws", [200, 201])
def test_matches_arviz(method, draws):
    data = dataset(draws=draws)
    data["count"] = data["mu"].round() * np.array([[1], [1], [1], [2]])
    ours = mt.rhat(data, method)
    theirs = az.rhat(data, method=method)
    for name in data:
        np.testing.assert_allclose(ours[name], theirs[name], 1e-10)


def test_is_the_r_hat_of_the_summary_also_for_unequal_chains_or_one():
    draws = arma((3, 301, 2), [0.8])
    for chains in ([draws[0], draws[1, :200], draws[2, :77]], draws[:1]):
        np.testing.assert_allclose(mt.rhat(chains), mt.summary(chains)["r_hat"])


def nested_by_definition(draws, labels):
    groups = [draws[labels == label] for label in set(labels)]
    between = [group.mean(axis=1).var(ddof=1) if len(group) > 1 else 0 for group in groups]
    within = [group.var(axis=1, ddof=1).mean() if draws.shape[1] > 1 else 0 for group in groups]
    spread = np.var([group.mean() for group in groups], ddof=1)
    return np.sqrt(1 + spread / np.mean(np.add(between, within)))


@given(st.integers(0, 100), st.integers(2, 4), st.sampled_from([(1, 2), (2, 1), (9, 1), (3, 7)]))
def test_nested_follows_its_definition_in_any_order_of_chains(seed, superchains, shape):
    rng = np.random.default_rng(seed)
    labels = rng.permutation(np.repeat(list("abcd")[:superchains], shape[0]))
    draws = rng.normal(size=(len(labels), shape[1], 2))
    expected = [nested_by_definition(draws[..., scalar], labels) for scalar in range(2)]
    np.testing.assert_allclose(mt.rhat(draws, "identity", labels), expected)


def test_nested_ranks_single_draws_without_splitting():
    labels = np.arange(100) % 4
    draws = np.random.default_rng(0).standard_cauchy((100, 1)) * (1 + 5 * labels[:, None])

    def scores(values):
        return norm.ppf((rankdata(values)[:, None] - 3 / 8) / 100.25)

    bulk = scores(draws)
    folded = scores(abs(draws - np.median(draws)))
    expected = max(nested_by_definition(bulk, labels), nested_by_definition(folded, labels))
    assert mt.rhat(draws, superchain_ids=labels) == pytest.approx(expected)


@pytest.mark.skipif(not NEW_ARVIZ, reason="ArviZ 0.23 has no nested R-hat.")
@pytest.mark.parametrize("method", METHODS)
def test_nested_matches_arviz(method):
    data = dataset(draws=9)
    labels = [0, 1, 1, 0]
    theirs = az.rhat_nested(data, method=method, superchain_ids=labels)
    np.testing.assert_allclose(mt.rhat(data, method, labels)["theta"], theirs["theta"], 1e-10)


def test_nested_gives_nan_for_a_bad_draw_that_splitting_would_drop():
    draws = arma((4, 5, 2))
    draws[0, 2, 0] = np.nan
    with pytest.warns(mt.TAVCWarning, match="NaN or infinite"):
        assert np.isnan(mt.rhat(draws, superchain_ids=[0, 0, 1, 1])).tolist() == [True, False]


@pytest.mark.parametrize(
    ("labels", "draws", "message"),
    [
        ([0, 0, 0, 1], 5, "equally many"),
        ([0, 1], 5, "2 labels for 4 chains"),
        ([0, 0, 0, 0], 5, "at least two superchains"),
        ([0, 1, 2, 3], 1, "two draws in each superchain"),
    ],
)
def test_bad_superchains_are_refused(labels, draws, message):
    with pytest.raises(ValueError, match=message):
        mt.rhat(arma((4, draws)), superchain_ids=labels)


def test_nested_chains_of_unequal_length_are_refused():
    with pytest.raises(ValueError, match="chains of one length, not 5 to 6"):
        mt.rhat([np.arange(5.0), np.arange(6.0)], superchain_ids=[0, 1])
