"""What a resumed run takes over from the earlier one, and what it must not."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mcmc_tavc as mt
from mcmc_tavc.run.earlier import EarlierRun
from tests.samplers.seeds import SEED

QUIET = {"chains": 2, "cores": 1, "random_seed": SEED, "quiet": True, "progressbar": False}
LABELS = list("abcdefghijklmnop")


def labelled_model(labels):
    with pm.Model(coords={"group": labels}) as model:
        pm.Normal("x", dims="group")
    return model


@pytest.fixture(scope="module")
def first():
    return pm.sample(300, tune=600, model=labelled_model(LABELS), nuts_sampler="pymc", **QUIET)


def test_the_step_size_is_the_one_that_tuning_found(first):
    idata = mt.sample(20, resume=first, model=labelled_model(LABELS), **QUIET)
    tuned = np.median(first.sample_stats["step_size_bar"][:, -1])
    assert_allclose(idata.sample_stats["step_size"][:, 300:], tuned, rtol=1e-6)


@pytest.mark.parametrize("labels", [LABELS[::-1], [*LABELS[:-1], "z"]], ids=["order", "name"])
def test_other_labels_are_refused(first, labels):
    with pytest.raises(ValueError, match="the labels of 'group' differ"):
        mt.sample(20, resume=first, model=labelled_model(labels), **QUIET)


def test_the_seed_depends_on_the_given_one_the_length_and_the_last_draws():
    # Otherwise each resume with the user's one seed would repeat the same random numbers.
    def seed(draws, given=1):
        posterior = xr.Dataset({"k": (("chain", "draw"), [draws])})
        return EarlierRun(xr.DataTree.from_dict({"posterior": posterior})).seed(given)

    assert seed([0, 1]) == seed([0, 1])
    assert len({seed([0, 1]), seed([0, 1], given=2), seed([0, 0, 1]), seed([0, 2])}) == 4
