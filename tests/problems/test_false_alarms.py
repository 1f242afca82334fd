"""Each limit of `diagnose`, with a run on either side of it."""

import numpy as np
import pytest
from scipy.stats import genpareto

import mcmc_tavc as mt
from tests.support import arma

SHAPE = (4, 1000)


def checks(data, **settings):
    return set(mt.diagnose(data, **settings).findings["check"])


def pareto(shape, sides=1, size=SHAPE):
    """Shuffle the exact quantiles of a law whose one or two tails have this shape k."""
    count = np.prod(size) // sides
    values = genpareto.ppf((np.arange(count) + 0.5) / count, shape)
    return (
        np.random.default_rng(0).permutation(np.r_[values, -values][: np.prod(size)]).reshape(size)
    )


@pytest.mark.parametrize(
    ("shape", "sides", "others", "heavy"),
    [(0.6, 1, 0, True), (0.6, 1, 300, False), (0.6, 2, 300, True), (0.8, 1, 300, True)],
)
def test_a_heavy_tail_needs_more_evidence_among_many_scalars(shape, sides, others, heavy):
    data = {"x": pareto(shape, sides), "others": arma((*SHAPE, others + 1))}
    assert checks(data) == ({"heavy_tails"} if heavy else set())


@pytest.mark.parametrize(("shape", "heavy"), [(0.45, False), (0.55, True)])
def test_a_long_run_parts_finite_from_infinite_variance(shape, heavy):
    assert ("heavy_tails" in checks(pareto(shape, size=(4, 20_000)))) == heavy


def test_heavy_tails_that_hold_none_of_the_variance_do_not_matter():
    assert checks(np.sign(arma(SHAPE)) + 1e-5 * pareto(1, 2)) == set()


def test_a_mean_that_does_not_exist_needs_no_more_draws():
    x = pareto(0.9)
    x[1, 500:540] = np.linspace(3000, 4000, 40)
    table = mt.diagnose(x).summary
    assert table["ess_mean"].item() < 200 < table[["ess_bulk", "ess_tail"]].min(axis=None)
    assert "too_few_draws" not in checks(x, ess=200)


@pytest.mark.parametrize(("d", "rising"), [(0.12, False), (0.3, True)])
def test_a_slight_rise_of_the_tavc_is_no_finding_however_certain(d, rising):
    draws = mt.ARFIMA(0, 0).simulate({"d": d}, (64, 500), seed=0)
    assert ("tavc_rising" in checks(draws)) == rising


def test_one_of_many_scalars_may_fall_just_short_by_chance():
    draws = arma((*SHAPE, 300), [0.5])
    table = mt.summary(draws)[["ess_bulk", "ess_tail", "ess_mean"]].min(axis=1)
    target = 1.001 * table.min()
    diagnosis = mt.diagnose(draws, ess=target)
    assert diagnosis.ok
    assert "can fall that far below" in " ".join(diagnosis.notes)
    assert checks(draws[..., table.argmin()], ess=target) == {"too_few_draws"}


def test_the_draws_asked_for_have_a_margin():
    diagnosis = mt.diagnose(arma(SHAPE, [0.9]))
    least = diagnosis.summary[["ess_bulk", "ess_tail", "ess_mean"]].min(axis=None)
    total = int(
        diagnosis.findings["advice"].item().split(" in all")[0].split()[-1].replace(",", "")
    )
    assert 1.2 < total / (1000 * 400 / least) < 1.5


def test_a_large_r_hat_is_a_finding_however_low_the_ess_target():
    x = arma(SHAPE, [0.98], seed=1)
    assert mt.rhat(x) > 1.05
    assert checks(x, ess=1) == {"high_rhat"}


def test_chains_that_are_merely_slow_are_seldom_said_to_differ():
    runs = [checks(arma((4, 100), [0.97], seed=seed)) for seed in range(80)]
    assert sum(bool(each & {"separate_chains", "unequal_spread"}) for each in runs) <= 2


@pytest.mark.parametrize(("start", "matters"), [(4, False), (12, True)])
def test_a_start_is_a_finding_if_it_changes_the_sd_though_not_the_mean(start, matters):
    x = arma(SHAPE)
    x += start * np.outer([1, -1, 1, -1], np.exp(-np.arange(1000) / 8))
    assert mt.burn_in(x) > 0
    assert checks(x) == ({"burn_in"} if matters else set())


@pytest.mark.parametrize(
    ("count", "score", "named"), [(400, 0.4, ""), (6, 1.2, ""), (400, 1.2, "x"), (6, 2.2, "x")]
)
def test_divergences_are_placed_only_if_far_out_and_beyond_chance(count, score, named):
    x = arma(SHAPE)
    distance = abs(x - score)
    diverging = distance <= np.sort(distance, axis=None)[count - 1]
    findings = mt.diagnose({"x": x}, sample_stats={"diverging": diverging}).findings
    assert findings["parameter"].tolist() == [named]


def test_a_few_trees_at_the_limit_are_no_finding():
    depths = np.where(np.arange(1000) % 50, 4, 10) * np.ones(SHAPE)
    assert mt.diagnose(arma(SHAPE), sample_stats={"treedepth__": depths}).ok
