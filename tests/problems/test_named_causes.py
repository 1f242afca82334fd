"""Causes that the draws alone can show. Each is planted, and has a near case that lacks it."""

import numpy as np
import pytest

import mcmc_tavc as mt


def noise(*shape):
    return np.random.default_rng(sum(shape)).normal(size=(4, 1000, *shape))


def first_finding(draws, log_density=None):
    stats = None if log_density is None else {"lp": log_density}
    return mt.diagnose(draws, sample_stats=stats).findings.iloc[0]


@pytest.mark.parametrize(("gap", "check"), [(30, "minor_mode"), (3, "separate_chains")])
def test_a_mode_is_minor_only_if_its_density_is_lower(gap, check):
    z = noise()
    is_away = np.array([[0], [0], [1], [0]])
    finding = first_finding({"x": z + 3 + 20 * is_away}, -(z**2) / 2 - gap * is_away)
    assert (finding["check"], finding["parameter"], finding["serious"]) == (check, "x", True)


@pytest.mark.parametrize(
    ("other", "check", "advice"),
    [
        ([9, 2], "swapped_labels", "order"),
        ([-2, -9], "swapped_labels", "positive"),
        ([16, 30], "separate_chains", ""),
    ],
)
def test_swapped_labels_are_told_from_real_modes(other, check, advice):
    centres = np.array([[2, 9], other, [2, 9], other])[:, np.newaxis]
    finding = first_finding({"means": centres + noise(2) / 5})
    assert finding["check"] == check
    assert advice in finding["advice"]


@pytest.mark.parametrize(
    ("start", "jump", "is_shift"), [(700, 25, True), (700, 1e10, True), (60, 25, False)]
)
def test_a_late_jump_is_a_new_level_and_an_early_one_is_not(start, jump, is_shift):
    x = noise()
    x[1, start:] += jump
    findings = mt.diagnose({"x": x, "y": noise(2)}).findings
    assert (findings["check"][0] == "level_shift") == is_shift
    assert findings["parameter"][0] == "x"


def test_the_plain_mean_of_an_angle_is_marked():
    angles = np.random.default_rng(0).vonmises(3.0, 4, (4, 1000))
    finding = first_finding({"heading": angles})
    assert finding["check"] == "angle"
    assert finding["value"] == pytest.approx(3.0, abs=0.05)
    assert not mt.summary({"heading": angles})["reliable"].item()
    row = mt.summary({"heading": angles}, circ_var_names="heading").loc["heading"]
    assert row["reliable"] and abs(row["mean"] - 3.0) < 4 * row["mcse_mean"]


def test_a_uniform_variable_is_no_angle():
    assert mt.diagnose({"u": np.random.default_rng(0).uniform(-np.pi, np.pi, (4, 1000))}).ok
