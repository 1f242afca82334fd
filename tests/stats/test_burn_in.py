import numpy as np
import pytest

import mcmc_tavc as mt
from mcmc_tavc.series.transient import marginal_error_cut
from mcmc_tavc.stats.burn_in import burn_in_lengths, checked_burn_in
from tests.support import arma, dataset

TRANSIENT = 10 * np.exp(-np.arange(1000) / 50)


def unit(shape, phi, seed=0):
    return arma(shape, [phi], seed=seed) * np.sqrt(1 - phi**2)


def test_the_marginal_error_cut_is_its_definition():
    draws = unit((2, 1000, 3), 0.5) + TRANSIENT[:, None]
    means = draws.reshape(2, 200, 5, 3).mean(axis=2)
    scores = [means[:, start:].var(axis=(0, 1)) / (200 - start) for start in range(101)]
    cut, _ = marginal_error_cut(list(draws))
    assert cut.tolist() == (5 * np.argmin(scores, axis=0)).tolist()


@pytest.mark.parametrize("chains", [1, 4])
def test_intervals_cover_after_the_cut(chains):
    runs = np.moveaxis(unit((chains, 1000, 150), 0.7), -1, 0) + TRANSIENT
    cuts = [mt.burn_in(run) for run in runs]
    intervals = np.array([mt.mean_ci(run[:, cut:]) for run, cut in zip(runs, cuts, strict=True)])
    assert np.mean(intervals.prod(axis=1) < 0) > 0.9
    assert np.median(cuts) < 350


@pytest.mark.parametrize("scalars", [1, 100])
def test_stationary_runs_are_left_alone(scalars):
    cuts = [mt.burn_in(unit((2, 500, scalars), 0.8, seed)) for seed in range(40)]
    assert np.count_nonzero(np.greater(cuts, 50)) <= 2


def test_one_chain_of_one_scalar_among_many_is_enough():
    draws = unit((4, 1000, 100), 0.5)
    draws[2, :, 37] += TRANSIENT
    assert 150 < mt.burn_in(draws) < 400
    with pytest.warns(mt.TAVCWarning, match=r"^'x\[37\]': the first draws differ"):
        table = mt.summary(draws)
    assert table["reason"]["x[37]"].startswith("the start differs")


def test_a_few_huge_first_draws_are_dropped():
    draws = unit((1, 1000), 0.5)
    draws[0, :3] = -1e12, -1e6, -1e3
    assert 3 <= mt.burn_in(draws) <= 20


def test_heavy_tails_are_not_taken_for_a_transient():
    table = mt.summary(np.random.default_rng(0).standard_cauchy((4, 250, 1000)))
    assert not table["reason"].str.contains("start").any()


def test_a_run_that_never_settles_is_cut_by_half_with_a_warning():
    with pytest.warns(mt.TAVCWarning, match="still drifting"):
        assert mt.burn_in(unit((4, 1000), 0.5) + np.linspace(20, 0, 1000)) == 500


def test_degenerate_draws():
    data = dataset().assign(fixed=lambda d: 0 * d.mu, broken=lambda d: d.mu.where(d.mu < 2))
    assert mt.burn_in(data) == mt.burn_in(data.chunk(draw=100)) == 0
    with pytest.warns(mt.TAVCWarning, match="too few draws"):
        assert mt.burn_in(np.arange(30)) == 0


@pytest.mark.parametrize(
    ("value", "lengths"),
    [(None, [0, 0]), (20, [20, 20]), ("20", [20, 20]), (0.29, [29, 15]), ("10%", [10, 5])],
)
def test_counts_and_shares(value, lengths):
    assert burn_in_lengths(checked_burn_in(value), [100, 55]) == lengths


@pytest.mark.parametrize("value", [-1, 1.0, 2.5, True, "half", "nan", "100%", 55])
def test_bad_burn_in(value):
    with pytest.raises(ValueError, match="burn_in"):
        burn_in_lengths(checked_burn_in(value), [100, 55])


def test_summary_warns_of_a_short_far_start_in_one_short_chain():
    draws = unit((1, 500), 0.9) - 200 * np.exp(-np.arange(500) / 4)
    with pytest.warns(mt.TAVCWarning, match="the draws seem to include burn-in"):
        mt.summary(draws)
