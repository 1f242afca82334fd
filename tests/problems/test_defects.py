"""Planted copies and sticking are found where they were put, and sound chains are left alone."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mcmc_tavc as mt
from mcmc_tavc.series.defects import find_defects
from tests.support import arma


def metropolis_like(shape, accepted, seed=0):
    """Hold each draw of an AR(1) until a proposal is accepted."""
    moves = np.cumsum(np.random.default_rng(seed).random(shape) < accepted, axis=1)
    return np.take_along_axis(arma((shape[0], shape[1] + 1, shape[2]), [0.5], seed=seed), moves, 1)


@given(st.integers(400, 3000), st.floats(0.15, 0.5), st.floats(0, 1), st.floats(0, 1))
def test_a_repeated_stretch_is_found_wherever_it_lies(n, share, source, target):
    draws, length = arma((3, n, 2), [0.7]), int(share * n) + 20
    source, target = int(source * (n - length)), int(target * (n - length))
    draws[2, target : target + length] = draws[0, source : source + length]
    found = find_defects(list(draws))
    assert found.copied_from.tolist() == [[-1, -1], [-1, -1], [0, 0]]
    assert found.copied_since[2].tolist() == [target, target]


@pytest.mark.parametrize(("n", "length"), [(200, 50), (20, 20)])
def test_the_shortest_copy_that_counts_is_searched_for(n, length):
    draws = arma((2, n, 1))
    draws[1, -length:] = draws[0, :length]
    assert find_defects(list(draws)).copied_since.ravel().tolist() == [-1, n - length]
    with pytest.warns(mt.TAVCWarning, match="chain 1 (repeats|is a copy of) chain 0"):
        assert "copied" in mt.summary(draws)["reason"].item()


def test_copies_are_named():
    draws = arma((4, 600, 1))
    draws[2], draws[3, 300:] = draws[1], draws[3, :300]
    assert find_defects(list(draws)).describe_copies("abcd") == (
        "chain c is a copy of chain b, chain d repeats its own draws from draw 300 on"
    )
    assert find_defects([draws[0]] * 4).describe_copies("abcd") == (
        "chains b, c and d are copies of chain a"
    )


@pytest.mark.parametrize("n", [20, 1000])
def test_only_the_copied_scalars_that_move_are_marked(n):
    draws = arma((2, n, 40))
    draws[1, :, 1:], draws[..., 2] = draws[0, :, 1:], 7
    assert np.flatnonzero(~find_defects(list(draws)).copied).tolist() == [0, 2]


@pytest.mark.parametrize("draws", [arma((1, 500, 1)) > 0, metropolis_like((1, 500, 1), 0.2)])
def test_copies_of_discrete_and_metropolis_chains(draws):
    assert find_defects([draws[0], draws[0]]).copied_from.ravel().tolist() == [-1, 0]


@pytest.mark.parametrize(("since", "until"), [(0, 1000), (5, 1000), (940, 1000), (300, 520)])
def test_a_stuck_chain_is_found_with_its_first_draw(since, until):
    draws = arma((4, 1000, 2), [0.5])
    draws[3, since:until, 1] = draws[3, since, 1]
    found = find_defects(list(draws))
    assert found.stuck.tolist() == [False, True]
    assert found.describe_sticking(range(4)) == (
        f"chain 3 is stuck since draw {since} (for {until - since:,} draws)"
    )


def test_most_chains_may_be_stuck_and_at_one_value():
    draws = metropolis_like((4, 1000, 1), 0.3)
    draws[1:] = 0.5
    assert find_defects(list(draws)).stuck_since.ravel().tolist() == [-1, 0, 0, 0]


def test_an_indicator_that_one_chain_should_have_seen_is_stuck():
    draws = np.random.default_rng(0).random((4, 1000, 1)) < 0.2
    draws[0] = False
    assert find_defects(list(draws)).stuck_since.ravel().tolist() == [0, -1, -1, -1]


SHAPE = (4, 1000, 300)
SOUND = {
    "rare": lambda: np.random.default_rng(0).random(SHAPE) < np.geomspace(0.5, 1e-5, SHAPE[2]),
    "saturated": lambda: np.maximum(arma(SHAPE, [0.97]), np.linspace(-14, 14, SHAPE[2])),
    "metropolis": lambda: metropolis_like(SHAPE, 0.08),
    "rounded": lambda: np.round(arma(SHAPE, [0.95]) / 3),
    "flipping": lambda: np.cumsum(np.random.default_rng(0).random(SHAPE) < 0.95, axis=1) % 2,
}


@pytest.mark.parametrize("make", SOUND.values(), ids=SOUND)
def test_sound_chains_raise_no_alarm(make):
    draws = make()
    for first in range(0, SHAPE[2], 6):
        found = find_defects(list(draws[..., first : first + 6]))
        assert not (found.copied | found.stuck).any()


def test_one_long_spell_of_saturation_is_not_sticking():
    # Two chains never reach the ceiling, one touches it, and one rests on it to the end.
    draws = arma((4, 1000, 1))
    draws[2, 400:430], draws[3, 700:] = 9, 9
    assert not find_defects(list(draws)).stuck.any()
