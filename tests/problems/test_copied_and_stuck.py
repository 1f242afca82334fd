"""Planted copies and stuck chains are found where they were put, and sound chains are spared."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mcmc_tavc as mt
from tests.support import arma, fed


def metropolis_like(shape, accepted, seed=0):
    """Hold each draw of an AR(1) until a proposal is accepted."""
    moves = np.cumsum(np.random.default_rng(seed).random(shape) < accepted, axis=1)
    return np.take_along_axis(arma((shape[0], shape[1] + 1, shape[2]), [0.5], seed=seed), moves, 1)


def finding(draws, check):
    """Give the rows of one check, and its words."""
    findings = mt.diagnose({"x": draws}).findings
    rows = findings[findings["check"] == check]
    return list(rows["parameter"]), " ".join(rows["finding"][:1])


def marked(draws, word):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mt.TAVCWarning)
        return np.flatnonzero(mt.summary(draws)["reason"].str.contains(word)).tolist()


def without_draws(draws):
    return fed(mt.Monitor(stop=mt.StopRule(ess=1, min_draws=20)), {"x": draws}).status


@given(st.integers(400, 9000), st.floats(0.021, 0.5), st.floats(0, 1), st.floats(0, 1))
def test_a_repeated_stretch_is_found_wherever_it_lies(n, share, source, target):
    draws = arma((3, n, 2), [0.7])
    length = max(int(share * n), 50)
    source = int(source * (n - length))
    target = int(target * (n - length))
    draws[2, target : target + length] = draws[0, source : source + length]
    parameters, words = finding(draws, "identical_chains")
    assert parameters == ["x[0]", "x[1]"]
    assert f"Chain 2 repeats chain 0 from draw {target:,} on" in words


@pytest.mark.parametrize(("n", "length"), [(200, 50), (20, 20), (5000, 100)])
def test_the_shortest_copy_that_counts(n, length):
    draws = arma((2, n, 1))
    shorter = draws.copy()
    draws[1, -length:] = draws[0, :length]
    shorter[1, 1 - length :] = draws[0, : length - 1]
    with pytest.warns(mt.TAVCWarning, match="chain 1 (repeats|is a copy of) chain 0"):
        assert "copied" in mt.summary(draws)["reason"].item()
    assert marked(shorter, "copied") == []


@pytest.mark.parametrize(("length", "found"), [(40, False), (160, True)])
def test_running_sums_use_the_same_limit_for_copies(length, found):
    draws = arma((4, 4000))
    draws[2, 1000 : 1000 + length] = draws[0, 2000 : 2000 + length]
    status = without_draws(draws)
    assert ("identical_chains" in status.problems) == found
    # Later draws will outweigh so short a copy.
    assert not status.ended_by_problem


def test_copies_are_named():
    draws = arma((4, 600, 1))
    draws[2] = draws[1]
    draws[3, 300:] = draws[3, :300]
    _, words = finding(draws, "identical_chains")
    assert "Chain 2 is a copy of chain 1, chain 3 repeats its own draws from draw 300 on" in words
    _, words = finding(draws[[0, 0, 0, 0]], "identical_chains")
    assert "Chains 1, 2 and 3 are copies of chain 0" in words


@pytest.mark.parametrize("n", [20, 1000])
def test_only_the_copied_scalars_that_move_are_marked(n):
    draws = arma((2, n, 40))
    draws[1, :, 1:] = draws[0, :, 1:]
    draws[..., 2] = 7
    assert marked(draws, "copied") == [1, *range(3, 40)]


@pytest.mark.parametrize("draws", [arma((1, 500, 1)) > 0, metropolis_like((1, 500, 1), 0.2)])
def test_copies_of_discrete_and_metropolis_chains(draws):
    assert marked(draws[[0, 0]], "copied") == [0]
    assert without_draws(draws[[0, 0]]).problems[0] == "identical_chains"


@pytest.mark.parametrize(
    ("since", "until", "words"),
    [
        (0, 1000, "is stuck since draw 0 (for 1,000 draws)"),
        (5, 1000, "is stuck since draw 5 (for 995 draws)"),
        (969, 1000, "is stuck since draw 969 (for 31 draws)"),
        (300, 500, "was stuck from draw 300 (for 200 draws)"),
        (970, 1000, None),
        (300, 499, None),
    ],
)
def test_a_stuck_chain_is_found_with_its_first_draw(since, until, words):
    draws = arma((4, 1000, 2), [0.5])
    draws[3, since:until, 1] = draws[3, since, 1]
    parameters, stored_words = finding(draws, "stuck_chain")
    status = without_draws(draws)
    if words is None:
        assert (parameters, "stuck_chain" in status.problems) == ([], False)
    else:
        assert parameters == ["x[1]"] == [status.parameter]
        assert f"Chain 3 {words}" in stored_words
        assert f"Chain 3 {words}" in status.message


@pytest.mark.parametrize("chains", [[2], [0, 1, 3], [0, 1, 2, 3]])
@pytest.mark.parametrize("since", [0, 450])
def test_several_chains_may_be_stuck_and_at_one_value(chains, since):
    draws = arma((4, 500, 1))
    draws[chains, since:] = 0.1
    assert finding(draws, "stuck_chain")[0] == ["x[0]"]
    assert without_draws(draws).problems[0] == "stuck_chain"


def test_an_indicator_that_one_chain_should_have_seen_is_stuck():
    draws = np.random.default_rng(0).random((4, 1000, 1)) < 0.2
    draws[0] = False
    assert "Chain 0 is stuck since draw 0" in finding(draws, "stuck_chain")[1]


def saturated_once():
    """Two chains never reach the ceiling, one touches it, and one rests on it to the end."""
    draws = arma((4, 1000, 1))
    draws[2, 400:430] = 9
    draws[3, 700:] = 9
    return draws


SHAPE = (4, 1000, 300)
SOUND = {
    "rare": lambda: np.random.default_rng(0).random(SHAPE) < np.geomspace(0.5, 1e-5, SHAPE[2]),
    "scarce": lambda: np.random.default_rng(1).random((4, 500, 3000)) < 0.012,
    "bursts": lambda: arma(SHAPE, [0.95]) * np.sqrt(1 - 0.95**2) > np.linspace(0, 4, SHAPE[2]),
    "saturated": lambda: np.maximum(arma(SHAPE, [0.97]), np.linspace(-14, 14, SHAPE[2])),
    "saturated once": saturated_once,
    "metropolis": lambda: metropolis_like(SHAPE, 0.08),
    "rounded": lambda: np.round(arma(SHAPE, [0.95]) / 3),
    "flipping": lambda: np.cumsum(np.random.default_rng(0).random(SHAPE) < 0.95, axis=1) % 2,
}


@pytest.mark.parametrize("make", SOUND.values(), ids=SOUND)
def test_sound_chains_raise_no_alarm(make):
    draws = make()
    assert marked(draws, "copied|stuck") == []
    assert not {"identical_chains", "stuck_chain"} & {*without_draws(draws).problems}
