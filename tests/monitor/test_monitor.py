import pickle
import threading

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mcmc_tavc as mt
from tests.support import STREAMING, arma, dataset, fed

DATA = dataset(draws=512)
ARRAYS = {name: array.values for name, array in DATA.items()}


@pytest.mark.parametrize("estimator", STREAMING)
@given(steps=st.lists(st.tuples(st.integers(0, 3), st.integers(0, 200)), max_size=12))
def test_any_order_and_pace_gives_the_stored_result(estimator, steps):
    monitor, done = mt.Monitor(estimator=estimator), [0] * 4
    for chain, count in [*steps, *((chain, 512) for chain in (2, 0, 3, 1))]:
        monitor.extend(chain, DATA.isel(chain=chain, draw=slice(done[chain], done[chain] + count)))
        done[chain] += count
        assert not monitor.should_stop
    xr.testing.assert_allclose(monitor.mcse(), mt.mcse(DATA, estimator=estimator), rtol=1e-9)
    xr.testing.assert_allclose(monitor.tavc(), mt.tavc(DATA, estimator), rtol=1e-9)
    xr.testing.assert_allclose(monitor.ess(), mt.ess(DATA, "mean", estimator=estimator), rtol=1e-9)
    xr.testing.assert_allclose(monitor.rhat(), az.rhat(DATA, method="split"), rtol=1e-9)


@given(n=st.integers(20, 5000))
def test_rhat_splits_near_the_middle_at_any_length(n):
    draws = arma((3, n), seed=n) + np.linspace(0, 3, n)

    def split_at(cut):
        halves = [half for chain in draws for half in (chain[:cut], chain[cut:])]
        within = sum(len(half) * half.var() for half in halves)
        between = draws.size * draws.var() - within
        return np.sqrt(1 - 2 / n + between / draws.size * 6 / 5 * (draws.size - 6) / within)

    near = range(n // 2 - n // 64 - 1, n // 2 + n // 64 + 2)
    found = fed(mt.Monitor(), {"x": draws}).rhat()["x"].item()
    assert min(abs(found - split_at(cut)) for cut in near) < 1e-9


def test_single_draws_with_labels():
    monitor = mt.Monitor(dims={"theta": ["school"]}, coords={"school": ["A", "B", "C"]})
    for draw in range(512):
        monitor.update("only", {name: values[0, draw] for name, values in ARRAYS.items()})
    xr.testing.assert_allclose(monitor.mcse(), mt.mcse(DATA, coords={"chain": [0]}), rtol=1e-9)
    assert list(monitor.summary().index) == ["mu", "theta[A]", "theta[B]", "theta[C]"]


@pytest.mark.parametrize(
    ("chain", "draw", "message"),
    [
        (0, {"mu": 1.0, "theta": [1, 2]}, r"'theta' has shape \(2,\); expected shape \(3,\)"),
        (0, {"mu": 1.0}, "'theta' is missing"),
        (0, {"mu": 1.0, "theta": [1, 2, 3], "nu": 1}, "variable 'nu'.*'mu'"),
        (0, {"mu": "a", "theta": [1, 2, 3]}, "real numbers"),
        (4, {"mu": 1.0, "theta": [1, 2, 3]}, "one more than the 4 expected"),
        (0.5, {"mu": 1.0, "theta": [1, 2, 3]}, "integer or a string"),
        (0, [1.0], "map variable names"),
    ],
)
def test_a_refused_draw_changes_nothing(chain, draw, message):
    monitor = fed(mt.Monitor(chains=4), ARRAYS)
    with pytest.raises((ValueError, TypeError), match=message):
        monitor.update(chain, draw)
    pd.testing.assert_frame_equal(monitor.summary(), fed(mt.Monitor(), ARRAYS).summary())


def test_history_is_bounded_spans_the_run_and_ends_at_the_present():
    monitor, rng, sizes = mt.Monitor(), np.random.default_rng(0), []
    for size in np.geomspace(5, 100_000, 150).astype(int):
        monitor.extend(0, {"x": rng.normal(size=size)})
        sizes.append(monitor.nbytes)
    history = monitor.history
    assert history.sizes["check"] <= 48
    assert sizes[-1] == sizes[-10]
    assert history["draws"][0] < 30
    assert (np.diff(np.log(history["draws"])) < 0.7).all()
    assert history["draws"][-1] == monitor.n_draws[0]
    assert_allclose(history["ess"].sel(parameter="x")[-1], monitor.ess()["x"])


def test_an_empty_monitor_says_so():
    monitor = mt.Monitor(stop=mt.StopRule(ess=10))
    assert not monitor.should_stop
    assert monitor.history.sizes["check"] == 0
    with pytest.warns(mt.TAVCWarning, match="seen none"):
        assert monitor.summary().empty


def test_it_can_be_read_and_pickled_while_it_is_fed():
    monitor, seen = fed(mt.Monitor(), {"x": np.arange(20.0)[None]}), []

    def feed():
        for value in range(20, 20_000):
            monitor.update(0, {"x": float(value)})

    feeder = threading.Thread(target=feed)
    feeder.start()
    while feeder.is_alive():
        copy = pickle.loads(pickle.dumps(monitor))
        seen.append((copy.summary()["mean"].iloc[0], (copy.n_draws[0] - 1) / 2))
    feeder.join()
    assert_allclose(*np.transpose(seen))
    assert monitor.n_draws == {0: 20_000}


def part(fed_chains, **settings):
    monitor = mt.Monitor(**settings)
    for chain in fed_chains:
        monitor.extend(chain, DATA.isel(chain=chain))
    return monitor


def test_merging_equals_seeing_every_chain_and_copies_the_state():
    first = part([3, 0], chains=2)
    merged = mt.Monitor.merge([first, mt.Monitor(), part([1, 2], chains=2)])
    first.extend(0, DATA.isel(chain=1))
    pd.testing.assert_frame_equal(merged.summary(), part(range(4)).summary())
    assert merged.chains == 4


@pytest.mark.parametrize(
    ("chains", "settings", "message"),
    [
        ([1, 2], {}, "overlap in chain '1'"),
        ([2], {"estimator": "wu"}, "differ in estimator"),
        ([2], {"stop": mt.StopRule(ess=5)}, "differ in stop rule"),
        ([2], {"var_names": "mu"}, "differ in variables"),
        ([2], {"coords": {"school": list("XYZ")}}, "differ in labels"),
    ],
)
def test_merging_refuses(chains, settings, message):
    with pytest.raises(ValueError, match=message):
        mt.Monitor.merge([part([0, 1]), part(chains, **settings)])
