"""The sampler's statistics stay aligned with the kept draws, wherever those are stored."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import mcmc_tavc as mt
from mcmc_tavc.data.groups import group_of
from mcmc_tavc.data.sampler_stats import under_our_names
from mcmc_tavc.monitor.scalars import ScalarLayout
from mcmc_tavc.run.containers import new_result
from mcmc_tavc.run.intake import Intake
from mcmc_tavc.run.settings import sampling_settings
from mcmc_tavc.run.source import DrawBlock
from mcmc_tavc.run.storage import StoredByController, StoredBySource
from tests.samplers import adapters

SCALARS = ScalarLayout.of_blocks({"x": np.empty(0)}, None, {}, {})


class Numbered:
    """Every value of a draw is the draw's number in the whole chain."""

    def __init__(self, first):
        self.first = first

    def read(self, rows):
        numbers = {chain: self.first + np.arange(r.start, r.stop) for chain, r in rows.items()}
        return {
            chain: DrawBlock({"x": x * 1.0}, {"tree_size": x, "energy": x, "lp": x})
            for chain, x in numbers.items()
        }


def earlier_result(length):
    """It names the leapfrog steps otherwise, lacks the energy, and has a depth."""
    numbers = (("chain", "draw"), np.tile(np.arange(length) * 1.0, (2, 1)))
    stats = xr.Dataset({"n_steps": numbers, "depth": numbers})
    return new_result({"posterior": xr.Dataset({"x": numbers}), "sample_stats": stats})


@settings(max_examples=30)
@given(
    earlier=st.sampled_from([0, 1, 37, 150]),
    keep=st.sampled_from([None, 100]),
    counts=st.lists(st.integers(1, 200), min_size=1, max_size=4),
    by_source=st.booleans(),
)
def test_each_statistic_belongs_to_its_draw(earlier, keep, counts, by_source):
    run = sampling_settings(
        None,
        stop=None,
        draws=None,
        chains=2,
        monitor_vars=None,
        estimator="multiscale",
        progressbar=False,
        keep=None if by_source else keep,
        resume=earlier_result(earlier) if earlier else None,
    )
    source = Numbered(earlier)
    storage = StoredBySource(run, source) if by_source else StoredByController(run)
    length = 0
    for count in counts:
        storage.add(source.read(dict.fromkeys([0, 1], slice(length, length + count))))
        length += count

    lengths = {0: length, 1: length}
    numbers = np.arange(0, earlier + length, storage.stride)
    kept = storage.kept_draws(lengths, SCALARS)
    for (draws,), stats in zip(kept.chains, kept.stats, strict=True):
        assert_array_equal(draws[:, 0], numbers)
        assert_array_equal(stats.pop("steps"), numbers)
        assert_array_equal(stats.pop("energy"), np.where(numbers < earlier, np.nan, numbers))
        if earlier:
            expected = np.where(numbers < earlier, numbers, np.nan)
            assert_array_equal(stats.pop("depth"), expected)
        assert_array_equal(stats.pop("density"), np.where(numbers < earlier, np.nan, numbers))
        assert not stats


def test_several_step_methods_give_one_value_for_a_draw():
    both = np.array([[1, 2], [5, 3]])
    stats = under_our_names({"depth": both, "tree_size": both, "diverging": both > 4})
    assert {name: values.tolist() for name, values in stats.items()} == {
        "diverging": [False, True],
        "depth": [2, 5],
        "steps": [3, 8],
    }


@pytest.fixture
def last_stats(monkeypatch):
    """Holds the statistics that go with the draws of the latest verdict."""
    found = []
    kept_draws = Intake.kept_draws

    def recording(intake):
        kept = kept_draws(intake)
        found[:] = kept.stats
        return kept

    monkeypatch.setattr(Intake, "kept_draws", recording)
    return found


def assert_are_those_of(idata, found, names):
    recorded = group_of(idata, "sample_stats")
    assert len(found) == recorded.sizes["chain"]
    for chain, stats in enumerate(found):
        assert set(stats) == set(names)
        for name, own_name in names.items():
            assert_array_equal(stats[name], recorded[own_name].values[chain], err_msg=name)


WITHOUT_TREES = {"diverging": "diverging", "energy": "energy", "steps": "n_steps", "density": "lp"}
ALL = WITHOUT_TREES | {"depth": "tree_depth", "at_limit": "reached_max_treedepth"}


@pytest.mark.parametrize("keep", [None, 100])
def test_pymc_gives_its_statistics_and_those_of_a_resumed_run(last_stats, keep):
    first = adapters.pymc(draws=301, keep=keep, cores=1, progressbar=False)
    assert_are_those_of(first, last_stats, ALL)
    resumed = adapters.pymc(draws=150, resume=first, cores=1, progressbar=False)
    assert_are_those_of(resumed, last_stats, ALL)


def test_nutpie_gives_its_statistics_while_it_runs(last_stats, monkeypatch):
    names = ALL | {"depth": "depth", "at_limit": "maxdepth_reached", "density": "logp"}
    read = Intake.read
    given_names = []

    def recording(intake, lengths):
        blocks = read(intake, lengths)
        given_names.extend(set(block.stats) for block in blocks.values())
        return blocks

    monkeypatch.setattr(Intake, "read", recording)
    idata = adapters.nutpie(stop=mt.StopRule(ess=200), progressbar=False)
    assert_are_those_of(idata, last_stats, names)
    assert given_names[0] >= set(names.values())


def test_numpyro_gives_its_statistics(last_stats):
    idata = adapters.numpyro(draws=100, progressbar=False)
    assert_are_those_of(idata, last_stats, ALL)
