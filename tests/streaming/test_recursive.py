import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mcmc_tavc as mt
from mcmc_tavc.streaming import levels
from mcmc_tavc.streaming.state import ChainState
from tests.support import STREAMING, arma


def by_definition(x, prewhiten, c, p, mean):
    n = len(x)
    y = np.r_[0, x - (x.mean() if mean is None else mean)]
    rho = y[2:] @ y[1:-1] / (y @ y) if prewhiten else 0
    starts = {1} | {int(c * k**p) for k in range(1, 20 * n)}
    squares = lengths = 0
    for i in range(1, n + 1):
        if i in starts:
            start = i
        squares += np.sum(y[start : i + 1] - rho * y[start - 1 : i]) ** 2
        lengths += i - start + 1
    return squares / (lengths * (1 - rho) ** 2)


def state_of(draws, estimator, **settings):
    state = mt.RecursiveTAVC(draws.shape[1:], estimator, **settings)
    state.extend(draws)
    return state


@pytest.mark.parametrize("estimator", ["wu", "prewhitened"])
@pytest.mark.parametrize("mean", [None, 3.0])
@pytest.mark.parametrize(("c", "p"), [(1, 1.5), (0.3, 1.2), (7.5, 2), (0.01, 1.5), (5000, 3)])
@pytest.mark.parametrize("n", [20, 1300])
def test_block_estimators_equal_their_definition(estimator, mean, c, p, n):
    x = 3 + arma((1, n), [0.7])[0]
    expected = by_definition(x, estimator == "prewhitened", c, p, mean)
    assert_allclose(state_of(x, estimator, c=c, p=p, mean=mean).tavc, expected, rtol=1e-8)


@given(n=st.integers(1, 3000))
def test_levels_hold_the_lag_products_of_batch_means(n):
    x = arma((1, n, 2), [0.5], seed=n)[0]
    state = ChainState.empty(2, "multiscale")
    state.extend(x)
    products = levels.centred_products(
        [state.sums], slice(2), state.count, 0.3 - x[:1], 12, levels.LAGS
    )
    for level, found in enumerate(products.swapaxes(0, 1)):
        size = 2**level
        y = x[: n // size * size].reshape(-1, size, 2).mean(axis=1) - 0.3
        expected = [(y[k:] * y[: max(len(y) - k, 0)]).sum(axis=0) for k in range(levels.LAGS + 1)]
        assert_allclose(found, expected, atol=1e-8)


@pytest.mark.filterwarnings("ignore::mcmc_tavc.TAVCWarning")
@pytest.mark.parametrize("estimator", STREAMING)
@given(cuts=st.lists(st.integers(0, 2500), max_size=8))
def test_cuts_and_reads_do_not_matter(estimator, cuts):
    x = arma((1, 2500, 2), [0.9], [-0.5])[0]
    state = mt.RecursiveTAVC(2, estimator)
    for block in np.split(x, sorted(cuts)):
        if len(block) < 50:
            for draw in block:
                state.update(draw)
        else:
            state.extend(block)
        assert state.mcse.shape == (2,)
    assert state.n == 2500
    assert_allclose(state.mean, x.mean(axis=0))
    assert_allclose(state.tavc, state_of(x, estimator).tavc, rtol=1e-9)


@pytest.mark.parametrize("estimator", STREAMING)
@given(shift=st.floats(-1e6, 1e6), power=st.integers(-140, 140), sign=st.sampled_from([-1, 1]))
def test_results_follow_shifts_and_scalings(estimator, shift, power, sign):
    x = arma((1, 500), [0.6])[0]
    scale = sign * 10.0**power
    plain = state_of(x, estimator)
    moved = state_of((x + shift) * scale, estimator)
    assert_allclose([moved.mcse / abs(scale), moved.ess], [plain.mcse, plain.ess], rtol=1e-7)


@pytest.mark.parametrize("estimator", STREAMING)
def test_arrays_equal_their_slices(estimator):
    x = arma((1, 700, 7, 11), [0.8])[0]
    expected = [state_of(x[:, i, j], estimator).tavc for i, j in np.ndindex(7, 11)]
    assert_allclose(state_of(x, estimator).tavc.ravel(), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("estimator", "limit"), [("multiscale", 4096), ("prewhitened", 256), ("wu", 256)]
)
def test_state_is_small_and_does_not_grow(estimator, limit):
    state = mt.RecursiveTAVC((), estimator)
    before = state.nbytes
    state.extend(arma((1, 3_000_000), [0.5])[0])
    assert state.nbytes == before <= limit
    assert len(pickle.dumps(state)) < limit + 1000
    assert state.tavc == pytest.approx(4, rel=0.05)


def test_a_known_mean_exposes_a_chain_that_sits_beside_it():
    x = 1 + arma((1, 2000))[0]
    assert state_of(x, "multiscale", mean=1).tavc == pytest.approx(1, rel=0.2)
    assert state_of(x, "multiscale", mean=0).ess < 5


def test_a_refused_draw_changes_nothing():
    state = state_of(arma((1, 100, 2))[0], "multiscale")
    before = state.tavc
    with pytest.raises(ValueError, match=r"shape \(3,\); expected \(2,\)"):
        state.update([1, 2, 3])
    with pytest.raises(ValueError, match="expected n draws"):
        state.extend([1, 2])
    with pytest.raises(TypeError, match="real numbers"):
        state.update(["a", "b"])
    assert state.n == 100
    assert_allclose(state.tavc, before, rtol=0)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"estimator": "geyer"}, "'geyer'.*'multiscale'.*stored draws"),
        ({"c": 0}, "c must"),
        ({"p": 1}, "p must"),
        ({"shape": -1}, "shape"),
        ({"mean": np.nan}, "finite"),
        ({"shape": 2, "mean": [1, 2, 3]}, "mean has shape"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        mt.RecursiveTAVC(**settings)
