"""Each kernel against its NumPy twin, and which work runs which."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtri
from scipy.stats import rankdata, t

import mcmc_tavc as mt
from mcmc_tavc.core.compiled import COMPILED_SIZE, compiling, thread_map, worth_compiling
from mcmc_tavc.core.estimate import student_quantile
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.series import ranks
from mcmc_tavc.series.sorting import sort
from mcmc_tavc.streaming import level_kernels, levels
from mcmc_tavc.streaming.halves import SplitChain, halves_of
from mcmc_tavc.streaming.state import COMPILED_LIVE_SCALARS, ChainState, pool, prepare
from tests.support import STREAMING, arma

LAYOUTS = {
    "by draw": np.ascontiguousarray,
    "by scalar": np.asfortranarray,
    "sliced": lambda x: np.repeat(x, 2, axis=1)[:, ::2],
    "reversed": lambda x: x[::-1].copy()[::-1],
}


@pytest.mark.parametrize("estimator", STREAMING)
@given(
    scalars=st.sampled_from([1, 3, 37, 70]),
    cuts=st.lists(st.integers(0, 2200), max_size=4),
    layout=st.sampled_from(list(LAYOUTS)),
    longest=st.sampled_from([None, 2200]),
)
def test_kernels_give_the_sums_that_numpy_gives(estimator, scalars, cuts, layout, longest):
    draws = LAYOUTS[layout](5 + arma((1, 2200, scalars), [0.6])[0])
    plain, compiled = ChainState.several(2, scalars, estimator, longest)
    with compiling(False):
        plain.extend(draws)
    with compiling(True):
        for block in np.split(draws, sorted(cuts)):
            compiled.extend(block)
    assert compiled.n == plain.n == 2200
    assert_allclose(compiled.sums, plain.sums, rtol=1e-9, atol=1e-7)
    short = ChainState.empty(scalars, estimator)
    short.extend(draws[:3])
    with compiling(True):
        found = pool([compiled, short])
    assert_allclose(found.tavc, pool([plain, short]).tavc, rtol=1e-7)


@pytest.mark.parametrize("layout", ["by draw", "by scalar"])
@pytest.mark.parametrize("compiled", [False, True])
def test_a_scalar_that_is_not_finite_spoils_no_other(compiled, layout):
    draws = arma((1, 301, 70))[0]
    draws[-1, 3] = np.nan
    draws[7, 60] = np.inf
    state = ChainState.empty(70, "multiscale")
    with compiling(compiled):
        state.extend(LAYOUTS[layout](draws))
    assert np.flatnonzero(~np.isfinite(state.sums).all(axis=(0, 2))).tolist() == [3, 60]


@pytest.mark.parametrize("compiled", [False, True])
@given(n=st.integers(1, 900), digits=st.sampled_from([0, 2, 15]), offset=st.sampled_from([0, 1e13]))
def test_scores_are_those_of_average_ranks(compiled, n, digits, offset):
    values = offset + np.random.default_rng(n).normal(size=(3, n)).round(digits)
    distances = abs(values - np.median(values, axis=1, keepdims=True))
    with compiling(compiled):
        ordered, order = sort(values)
        found = ranks.normal_scores(ordered, order), ranks.folded_scores(ordered, order)
    assert_array_equal(ordered, np.sort(values))
    expected = ndtri((rankdata([values, distances], axis=-1) - 3 / 8) / (n + 1 / 4))
    assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("n", [50, 4000, ranks.DRAWS_WITHOUT_SCIPY + 1])
def test_rows_of_any_length_and_spread_are_sorted(compiled, n):
    values = np.random.default_rng(0).normal(size=(8, n))
    values[4] = np.exp(100 * values[4])
    values[5] = values[5] > 2
    values[6] = 1e307 * values[6]
    values[7, ::2] = 1e9 + values[7, ::2]
    values[1, 5] = np.inf
    values[2, 9] = np.nan
    values[3, 0] = -np.inf
    with compiling(compiled):
        ordered, order = sort(values)
        indicators = ranks.at_most(values, values[:, 3].copy())
    assert_array_equal(indicators, values <= values[:, 3:4])
    assert_array_equal(ordered, np.sort(values))
    assert_array_equal(np.take_along_axis(values, order, 1), ordered)
    expected = ndtri((rankdata(values[0]) - 3 / 8) / (n + 1 / 4))
    assert_allclose(ranks.normal_scores(ordered, order)[0], expected, atol=1e-9)


@given(cuts=st.lists(st.integers(0, 700), max_size=6), n=st.integers(2, 700))
def test_the_halves_hold_the_sums_of_the_draws_on_each_side_of_the_middle(cuts, n):
    draws = arma((1, n, 2), seed=n)[0]
    chain = SplitChain.empty(2, "multiscale")
    for block in np.split(draws, sorted(cuts)):
        chain.extend(block)
    (middle, *first), (_, *second) = zip(*(own[0] for own in halves_of([chain])), strict=True)
    assert abs(middle - n / 2) <= max(n / 64, 0.5)
    for found, half in zip((first, second), np.split(draws - draws[0], [middle]), strict=True):
        assert_allclose(found, [half.sum(axis=0), (half**2).sum(axis=0)], atol=1e-9)


def test_threads_follow_the_choice_made_for_the_whole_work():
    with compiling(True):
        assert thread_map(worth_compiling, [1, 1, 1], 10**9) == [True] * 3
    assert (worth_compiling(1), worth_compiling(10**9)) == (False, True)


def test_a_prepared_run_compiles_nothing_more():
    scalars = COMPILED_LIVE_SCALARS
    prepare("multiscale", scalars, 4)
    kernels = [value for value in vars(level_kernels).values() if hasattr(value, "signatures")]
    before = [len(kernel.signatures) for kernel in kernels]
    chain = SplitChain.empty(scalars, "multiscale")
    draws = arma((1, 40, scalars))[0]
    for layout in LAYOUTS.values():
        for block in (draws[:1], layout(draws), layout(draws).astype(np.float32)):
            chain.extend(block)
    with compiling(True):
        pool([chain.state])
    assert [len(kernel.signatures) for kernel in kernels] == before
    assert sum(before) >= 2


def test_small_work_loads_neither_numba_nor_scipy():
    code = """
import sys, numpy as np, mcmc_tavc as mt
from mcmc_tavc.streaming.state import prepare
draws = np.random.default_rng(0).normal(size=(4, 1000, 20))
mt.summary(draws), mt.mcse(draws, estimator="wu"), mt.ess(draws, estimator="geyer", window=20)
prepare("multiscale", 20, 4)
monitor = mt.Monitor(stop=mt.StopRule(ess=400))
for chain in range(4):
    monitor.update(chain, {"x": draws[chain, 0]})
    monitor.extend(chain, {"x": np.random.default_rng(chain).normal(size=(110_000, 20))})
monitor.status
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-W", "ignore", "-c", code], text=True)
    assert not {"numba", "scipy.special", "scipy.linalg", "scipy.fft"} & set(loaded.split())
    assert "mcmc_tavc.io.read" not in loaded.split()


def test_large_work_runs_kernels_though_its_tiles_are_small(monkeypatch):
    monkeypatch.setattr(levels, "accumulate", None)
    draws = np.random.default_rng(0).normal(size=(4, 1000, COMPILED_SIZE // 4000))
    assert np.median(mt.tavc(draws)) == pytest.approx(1, rel=0.05)


@given(
    lengths=st.lists(st.integers(20, 400), min_size=1, max_size=4),
    window=st.sampled_from([None, 2, 9]),
    offset=st.sampled_from([0, 1e9]),
)
def test_compiled_tiles_and_geyer_equal_numpy(lengths, window, offset):
    chains = [
        offset + np.hstack([arma((1, n, 2), [phi], seed=n)[0] for phi in (-0.7, 0, 0.6, 0.99)])
        for n in lengths
    ]
    chains[0][:, 0] = offset
    chains[0][3, 1] = np.nan
    found = []
    for compiled in (False, True):
        with compiling(compiled), np.errstate(all="ignore"):
            found.append(vars(Estimator("geyer", window)(chains)))
    for name, expected in found[0].items():
        assert_allclose(found[1][name], expected, rtol=1e-7, atol=1e-12, err_msg=name)


@pytest.mark.parametrize("prob", [0.1, 0.5, 0.95, 0.9999])
def test_student_quantiles_equal_scipys(prob):
    freedom = np.r_[np.geomspace(1, 1e7, 200), np.nan]
    assert_allclose(student_quantile(prob, freedom), t.ppf(0.5 + prob / 2, freedom), rtol=1e-8)


@given(
    lengths=st.lists(st.integers(20, 3000), min_size=1, max_size=4),
    shift=st.sampled_from([0, 0.3, 5]),
)
def test_the_compiled_read_out_equals_numpy(lengths, shift):
    chains = [
        chain * shift + np.hstack([arma((1, n, 2), [phi], seed=n)[0] for phi in (-0.9, 0, 0.99)])
        for chain, n in enumerate(lengths)
    ]
    chains[0][3, 1] = np.nan
    found = []
    for compiled in (False, True):
        with compiling(compiled), np.errstate(all="ignore"):
            found.append(Estimator("multiscale")(chains))
    assert_allclose(found[1].tavc, found[0].tavc, rtol=1e-7)
    assert_allclose(found[1].log_variance, found[0].log_variance, rtol=1e-7)
    sound = found[0].faults == 0
    assert_allclose(found[1].coarse_excess[sound], found[0].coarse_excess[sound], atol=1e-7)


def test_small_work_goes_over_to_kernels_once_numpy_has_taken_as_long_as_loading(monkeypatch):
    draws = np.random.default_rng(0).normal(size=(4, 200, 3))
    monkeypatch.setattr("mcmc_tavc.core.compiled._small_work.seconds", 0.0)
    monkeypatch.setattr("mcmc_tavc.core.compiled._small_work.runs_kernels", False)
    monkeypatch.setattr("mcmc_tavc.core.compiled.LOADING_SECONDS", 1e-9)
    with monkeypatch.context() as patch:
        patch.setattr("mcmc_tavc.streaming.level_kernels.accumulate", None)
        first = mt.summary(draws)
    monkeypatch.setattr(levels, "accumulate", None)
    pd.testing.assert_frame_equal(mt.summary(draws), first, rtol=1e-9)
