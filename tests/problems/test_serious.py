"""What a serious problem does to the verdict, and what a lesser one does."""

import numpy as np
import pytest
import xarray as xr

import mcmc_tavc as mt
from benchmarks.replay import replayed
from tests.support import arma, fed

RULE = mt.StopRule(ess=400)
SHAPE = (4, 3000)


def evenly(share):
    """Flag this share of the draws, at places that have nothing to do with their values."""
    return np.broadcast_to(np.arange(SHAPE[1]) % round(1 / share) == 7, SHAPE)


def warning_of(outcome):
    """Give the ``tavc`` group's attributes, and the one warning that the user gets."""
    with pytest.warns(mt.TAVCWarning) as caught:
        result = outcome.final_result({}, {}, {})
    (warning,) = caught
    return result["tavc"].attrs, str(warning.message)


def planted(check):
    draws = arma(SHAPE, [0.3])
    diverging = None
    if check == "identical_chains":
        draws[3] = draws[1]
    elif check == "stuck_chain":
        draws[2, 10:] = draws[2, 10]
    elif check == "separate_chains":
        draws[1] += 6
    elif check == "burn_in":
        draws += 300 * np.exp(-np.arange(SHAPE[1]) / 5)
    elif check == "not_finite":
        draws[0, 50] = np.inf
    elif check == "divergences":
        diverging = evenly(0.05)
    return draws, diverging


HOPELESS = [
    *("identical_chains", "stuck_chain", "separate_chains"),
    *("burn_in", "not_finite", "divergences"),
]


@pytest.mark.parametrize("keep", [None, 200])
@pytest.mark.parametrize("check", HOPELESS)
def test_a_hopeless_run_ends_early_and_is_not_told_to_draw_more(check, keep):
    draws, diverging = planted(check)
    outcome = replayed(draws, RULE, diverging=diverging, keep=keep)
    attrs, warning = warning_of(outcome)
    assert (attrs["target_met"], attrs["stopped_by"]) == (0, "problem")
    assert attrs["problems"].split(",")[0] == check == outcome.status.problems[0]
    assert outcome.lengths[0] < 800
    assert outcome.status.message in warning
    assert "resume" not in warning
    assert "more draws a chain" not in warning
    assert not outcome.judge.columns()["reliable"].any()


@pytest.mark.parametrize(("give_up", "stopped_by"), [(False, "cap"), (True, "problem")])
def test_give_up_decides_whether_a_problem_ends_the_run(give_up, stopped_by):
    draws, _ = planted("separate_chains")
    outcome = replayed(draws, mt.StopRule(ess=400, give_up=give_up), cap=1000)
    attrs, warning = warning_of(outcome)
    assert (attrs["target_met"], attrs["stopped_by"]) == (0, stopped_by)
    assert "resume" not in warning


def test_a_run_without_a_target_is_not_ended_by_a_problem():
    draws, _ = planted("identical_chains")
    for rule in (None, mt.StopRule(max_time=1e9)):
        outcome = replayed(draws, rule, cap=600)
        assert (outcome.lengths[0], outcome.status.problems) == (600, ("identical_chains",))


def test_a_problem_that_later_draws_outweigh_only_delays_the_target():
    draws = arma(SHAPE)
    draws[2, 60:140] = draws[2, 60]
    outcome = replayed(draws, RULE)
    assert outcome.status.target_met
    assert not replayed(draws, RULE, cap=140).status.target_met


def test_a_first_chain_with_a_problem_ends_the_run_for_all():
    outcome = replayed(arma(SHAPE), RULE, in_turn=True, diverging=evenly(0.05))
    assert (outcome.stopped_by, outcome.lengths[3] < 800) == ("problem", True)


@pytest.mark.parametrize(
    ("share", "problems", "met"),
    [(0.0005, (), True), (0.005, ("divergences",), True), (0.015, ("divergences",), False)],
)
def test_the_share_of_divergences_decides_how_serious_they_are(share, problems, met):
    draws = arma(SHAPE)
    diverging = evenly(share)
    status = replayed(draws, mt.StopRule(ess=400, min_draws=2000), diverging=diverging).status
    assert (status.problems, status.target_met) == (problems, met)
    assert f"{diverging[:, :2000].sum()} of 8,000 draws" in status.message
    table = mt.summary(draws, sample_stats={"diverging": diverging})
    assert table["reason"].item() == ("" if met else "many divergences")


def test_lesser_problems_leave_the_target_met_and_are_named_under_it():
    draws = {"x": arma(SHAPE), "ratio": arma(SHAPE, seed=1) / arma(SHAPE, seed=2)}
    stats = {"reached_max_treedepth": evenly(0.1)}
    outcome = replayed(draws, mt.StopRule(ess=400, min_draws=1000), stats=stats)
    first, second = outcome.status.message.splitlines()
    assert first.startswith("Target met")
    assert "maximum tree depth; heavy tails (ratio)" in second
    assert outcome.final_result({}, {}, {})["tavc"].attrs["problems"] == "tree_depth,heavy_tails"


def test_a_constant_gives_no_warning():
    outcome = replayed({"x": arma(SHAPE), "diagonal": np.ones(SHAPE)}, RULE)
    assert outcome.final_result({}, {}, {})["tavc"].attrs["target_met"]


@pytest.mark.parametrize(("phi", "words"), [(0, "are enough"), (0.95, "are not enough")])
def test_a_run_without_a_rule_is_told_whether_its_draws_were_enough(phi, words):
    status = replayed(arma((4, 1000), [phi]), None).status
    assert (status.reason, status.target_met) == ("no_rule", False)
    assert f"The draws {words} for the usual ESS ≥ 400" in status.message
    assert "ess=1000" in status.message


def test_a_monitor_without_draws_sees_a_far_start():
    draws, _ = planted("burn_in")
    status = fed(mt.Monitor(stop=mt.StopRule(ess=100, rhat=None)), {"x": draws}).status
    assert (status.problems, status.target_met) == (("burn_in",), False)


@pytest.mark.parametrize(("keep", "in_turn"), [(200, False), (200, True), (1000, True)])
def test_a_keep_can_stop_among_many_scalars(keep, in_turn):
    draws = np.random.default_rng(0).normal(size=(4, 1500, 300))
    outcome = replayed(draws, RULE, keep=keep, in_turn=in_turn)
    assert outcome.lengths[0] < 1200
    if keep == 200:
        assert "a larger keep" in outcome.status.message.lower()
    # Chains in turn are judged together only once, and so few kept draws often miss by chance.
    assert outcome.status.target_met or (in_turn and keep == 200)


def test_thinned_draws_that_are_not_independent_get_no_allowance():
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(4, 1500, 300))
    # The mean of this scalar mixes at once, but its tails do not.
    draws[..., 0] = np.sign(draws[..., 0]) * np.exp(arma((4, 1500), [0.99]) / 20)
    assert not replayed(draws, RULE, keep=200).status.target_met


def result_of(draws, **options):
    outcome = replayed(draws, **options)
    kept = draws[:, : outcome.lengths[0] : outcome.stride]
    groups = {"posterior": xr.Dataset({"x": (("chain", "draw"), kept)})}
    stats = options.get("stats", {})
    kept_stats = {
        name: (("chain", "draw"), values[:, : outcome.lengths[0] : outcome.stride])
        for name, values in stats.items()
    }
    groups["sample_stats"] = xr.Dataset(kept_stats)
    return outcome, outcome.final_result(groups, {}, {})


def test_a_group_tells_whether_it_describes_the_draws_beside_it():
    draws = arma(SHAPE)
    outcome, result = result_of(draws, rule=RULE)
    length = outcome.lengths[0]

    def beside(values):
        posterior = xr.Dataset({"x": (("chain", "draw"), values)})
        return {"posterior": posterior, "tavc": xr.Dataset(attrs=result["tavc"].attrs)}

    same = draws[:, :length]
    for same_run in (same, same.astype(np.float32)):
        assert len(mt.summary(beside(same_run))) == 1
    edited = same.copy()
    edited[0, 7] += 1
    cut = (same[:, :50], same[:, 20:], same[1:], same[:, 1::2])
    for other_draws in (*cut, edited, arma((4, length), seed=1)):
        with pytest.warns(mt.TAVCWarning, match="group tavc describes other draws"):
            mt.summary(beside(other_draws))
        assert "describes other draws" in " ".join(mt.diagnose(beside(other_draws)).notes)


def test_diagnose_knows_what_thinning_hides():
    stats = {"diverging": evenly(0.005), "energy": arma(SHAPE, [0.93], seed=1)}
    rule = mt.StopRule(ess=400, min_draws=2000)
    outcome, result = result_of(arma(SHAPE), rule=rule, keep=250, stats=stats)
    assert not result["sample_stats"]["diverging"].any()
    checks = tuple(mt.diagnose(result).findings["check"].unique())
    assert checks == outcome.status.problems == ("divergences", "low_bfmi")
