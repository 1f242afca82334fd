"""CosmoSIS' text output, laid out as its ``TextColumnOutput`` writes it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mcmc_tavc as mt
from mcmc_tavc.io.follow import FileFollower
from tests.support import arma

# (walker, step, scalar)
DRAWS = arma((6, 20, 2))
A, POST = DRAWS.swapaxes(0, 1).reshape(-1, 2).T
WEIGHTS = np.exp(POST)


def output(sampler, settings="", end="", **columns):
    names = "\t".join(["cosmology--a", *columns])
    top = f"#{names}\n#sampler={sampler}\n#n_varied=1\n## START_OF_PARAMS_INI\n## [runtime]\n"
    rows = ["\t".join(map(str, row)) + "\n" for row in zip(A, *columns.values(), strict=True)]
    return top + settings + "".join(rows) + end


def test_a_metropolis_chain_whole_and_followed(write):
    path = write("chain_1.txt", output("metropolis", prior=POST, post=POST))
    assert_array_equal(mt.read_draws(path).to_dataarray(), [[A]])
    assert list(mt.read_draws(path, group="sample_stats")) == ["prior", "post"]
    assert_array_equal(FileFollower(path).poll().variables["cosmology--a"], A)


def test_walkers_are_the_chains(write):
    path = write("chain.txt", output("emcee", "#walkers=6\n", post=POST))
    with pytest.warns(mt.TAVCWarning, match="walkers of an ensemble"):
        assert_array_equal(mt.read_draws(path, burn_in=5)["cosmology--a"], DRAWS[:, 5:, 0])
    with pytest.raises(ValueError, match="several chains"):
        FileFollower(path).poll()
    with pytest.raises(ValueError, match="#walkers="):
        mt.read_draws(write("chain.txt", output("emcee", post=POST)))


@pytest.mark.parametrize(
    "columns",
    [
        {"weight": WEIGHTS},
        {"log_weight": POST},
        {"old_weight": WEIGHTS**0.25, "old_post": A, "log_weight": 0.75 * POST},
    ],
)
def test_weights_are_used_and_earlier_ones_multiply_them(write, columns):
    found = mt.read_draws(write("chain.txt", output("importance", **columns)))
    assert list(found) == ["cosmology--a"]
    assert_allclose(found["log_importance_weight"][0], POST, atol=1e-12)


def test_only_the_last_update_of_multinest_counts(write):
    text = output("multinest", end="#nsample=70\n#log_z=-3.5\n", post=POST, weight=WEIGHTS)
    with pytest.warns(mt.TAVCWarning, match="nested sampler"):
        assert_array_equal(mt.read_draws(write("chain.txt", text))["cosmology--a"][0], A[-70:])
    with pytest.warns(mt.TAVCWarning, match="lacks the last comment #nsample="):
        mt.read_draws(write("chain.txt", text[: text.index("#nsample")]))


def test_a_grid_is_not_draws(write):
    with pytest.raises(ValueError, match="CosmoSIS' grid, not draws"):
        mt.read_draws(write("chain.txt", output("grid", post=POST)))


def test_an_edited_file_never_loses_its_walkers_silently(write):
    text = output("emcee", "#walkers=6\n", post=POST)
    quoted = "".join('"' + line.replace("\t", '"\t"') + '"\n' for line in text.splitlines())
    for edited in (text[1:], quoted, output("emcee", "#walkers=6\n", post=[""] * len(A))):
        with pytest.warns(mt.TAVCWarning, match="walkers of an ensemble"):
            found = mt.read_draws(write("chain.txt", edited))
        assert_array_equal(found["cosmology--a"], DRAWS[..., 0])
    with pytest.raises(ValueError, match="does not name every column"):
        mt.read_draws(write("chain.txt", text.split("\n", 1)[1]))
    with pytest.raises(ValueError, match=r"line 7: 'oops' in column 'cosmology--a'"):
        mt.read_draws(write("chain.txt", text.replace(str(A[0]), "oops")))
