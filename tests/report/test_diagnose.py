"""`diagnose` names each planted fault, and only that, and leaves sound runs alone."""

import pickle

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import fftconvolve

import mcmc_tavc as mt
from mcmc_tavc.data.weights import with_log_weights, with_repeats
from tests.support import arma, dataset

SHAPE = (4, 1000)
STEPS = np.arange(1000)


def sound(scalars=6, seed=0, phi=0.3):
    return arma((*SHAPE, scalars), [phi], seed=seed)


def found(data, **settings):
    """Give each check that failed with its worst parameter."""
    findings = mt.diagnose(data, **settings).findings
    return findings.groupby("check", sort=False)["parameter"].first().to_dict()


def long_memory(d=0.4):
    lags = np.arange(1, 10_000)
    weights = np.cumprod(np.r_[1, (lags - 1 + d) / lags])
    return fftconvolve(arma((4, 10_999), seed=5), weights[None], "valid", axes=1)


def stuck(x):
    x[2, 600:] = x[2, 600]
    return x


PLANTED = {
    "separate_chains": lambda x: x + np.array([[0], [0], [4], [0]]),
    "unequal_spread": lambda x: x * np.array([[1], [3], [1], [1]]),
    "stuck_chain": stuck,
    "identical_chains": lambda x: x[[0, 1, 2, 0]],
    "burn_in": lambda x: x + 1e3 * np.exp(-STEPS / 20),
    "too_few_draws": lambda x: arma(SHAPE, [0.95]),
    "heavy_tails": lambda x: x / arma(SHAPE, seed=9),
    "not_finite": lambda x: np.where(STEPS == 7, np.inf, x),
}


@pytest.mark.parametrize("check", PLANTED)
@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-60, 1e-55)])
def test_a_fault_is_named_with_its_parameter_and_without_its_symptoms(check, scale, offset):
    draws = sound()
    draws[..., 4] = PLANTED[check](draws[..., 4])
    assert found(scale * draws - offset) == {check: "x[4]"}


def test_long_memory_is_a_tavc_that_has_not_levelled_off():
    assert found({"fast": sound(), "slow": long_memory()})["tavc_rising"] == "slow"


@pytest.mark.parametrize("phi", [-0.4, 0.6])
def test_a_thousand_sound_scalars_give_no_finding(phi):
    diagnosis = mt.diagnose(sound(1000, phi=phi))
    assert diagnosis.ok
    assert list(diagnosis.findings)[:4] == ["check", "parameter", "value", "advice"]
    assert str(diagnosis).startswith("No problems found in 4 chains of 1,000 draws, 1,000 param")


def test_an_r_hat_just_above_the_limit_is_a_note_unless_chance_cannot_explain_it():
    diagnosis = mt.diagnose(sound(200, phi=0.6))
    assert diagnosis.summary["r_hat"].max() > 1.01
    assert diagnosis.ok
    assert "can happen by chance" in " ".join(diagnosis.notes)
    # The second halves draw their centre in but keep their tails, so no ESS suffers.
    x = sound(phi=0)[..., 0]
    pinched = np.where((STEPS >= 500) & (abs(x) < 1.5), x * abs(x) / 1.5, x)
    assert mt.rhat(pinched) < 1.05
    assert found(pinched) == {"high_rhat": "x"}


def test_an_early_outlier_is_no_burn_in_but_a_wild_first_draw_is():
    draws = sound()
    draws[1, 12, 0] = 200
    assert "burn_in" not in found(draws)
    draws[1, [0, 12], 0] = 200, 0
    assert found(draws) == {"burn_in": "x[0]"}


def test_copies_are_described_even_if_a_rare_event_comes_first():
    x = sound()[[0, 1, 2, 1], :, 0]
    assert (
        "Chain 3 is a copy of chain 1."
        in mt.diagnose({"rare": x > 3, "x": x}).findings["finding"][0]
    )


def test_a_run_that_meets_the_target_is_not_made_too_short_by_dropping_its_burn_in():
    draws = sound()[..., :2]
    draws[..., 1] = arma(SHAPE, [0.75], seed=3)
    draws[0, :2, 0] = 200
    columns = ["ess_bulk", "ess_tail", "ess_mean"]
    target = mt.diagnose(draws).summary[columns].min(axis=None)
    (cut,) = mt.diagnose(draws, ess=1).findings["value"]
    assert mt.summary(draws[:, int(cut) :])[columns].min(axis=None) < target
    assert found(draws, ess=target) == {"burn_in": "x[0]"}


def test_everyday_oddities_are_no_findings():
    x = sound()
    data = {
        "rare": x[..., 0] > 3.3,
        "count": np.round(np.exp(x[..., 1])),
        "log_normal": np.exp(x[..., 2]),
        "probability": 1 / (1 + np.exp(12 - 3 * x[..., 3])),
        "fixed": np.ones(SHAPE),
        "sigma": x[..., 4],
        "sigma_log__": arma(SHAPE, [0.99]),
    }
    assert found(data) == {}


def test_the_verdict_says_which_chains_sit_where():
    data = dataset().assign_coords(chain=list("abcd"))
    data["mu"] += np.array([[50], [20], [50], [20]])
    text = " ".join(str(mt.diagnose(data)).split())
    low, high = (data["mu"].sel(chain=pair).mean().item() for pair in (["b", "d"], ["a", "c"]))
    assert f"mu has chains b and d near {low:.3g}; chains a and c near {high:.3g}." in text


def test_slow_or_constant_chains_that_are_far_apart_are_in_different_places():
    levels = np.array([[0.1], [0.1], [70.3], [0.1]])
    assert found({"a": sound(), "slow": levels + arma(SHAPE, [0.995])}) == {
        "separate_chains": "slow"
    }
    assert found({"a": sound(), "label": levels + 0 * STEPS}) == {"separate_chains": "label"}


def test_the_draws_asked_for_suffice_and_are_not_far_too_many():
    draws = arma((4, 20_000), [0.9])
    advice = mt.diagnose(draws[:, :1000]).findings["advice"].item()
    total = int(advice.split(" in all")[0].split()[-1].replace(",", ""))
    assert 1 < total / (100 * 1.9 / 0.1) < 2.5
    assert mt.diagnose(draws[:, :total]).ok


def test_the_ess_target_is_that_of_the_summary_to_the_digit():
    draws = sound(phi=0.8)
    least = mt.summary(draws)[["ess_bulk", "ess_tail", "ess_mean"]].min(axis=None)
    assert "too_few_draws" not in found(draws, ess=least)
    assert "too_few_draws" in found(draws, ess=least * 1.001)


def test_one_slow_scalar_is_found_among_a_thousand():
    draws = sound(1000)
    draws[..., 123] = arma(SHAPE, [0.97])
    assert found(draws) == {"too_few_draws": "x[123]"}


def test_dropping_the_advised_burn_in_cures_the_run_and_its_divergences():
    draws, diverging = sound(), np.broadcast_to(STEPS < 30, SHAPE)
    draws[..., 0] += 30 * np.exp(-STEPS / 25)
    (row,) = mt.diagnose(draws, sample_stats={"diverging": diverging}).findings.itertuples()
    assert 75 < row.value < 400
    assert f"first {row.value:.0f} draws" in row.advice
    assert mt.diagnose(draws[:, int(row.value) :]).ok


def test_chains_that_all_halt_or_never_move_are_stuck():
    draws = sound()
    draws[:, 700:] = draws[:, 700:701]
    assert list(found(draws)) == list(found(draws[:1])) == ["stuck_chain"]
    assert list(found(0 * draws + draws[:, :1])) == list(found(0 * draws)) == ["stuck_chain"]


def test_draws_that_cannot_be_judged_are_not_ok():
    assert found(sound()[:, :10]) == {"too_few_draws": "x[0]"}
    assert found(sound().swapaxes(0, 1)) == {"swapped_axes": ""}
    assert found(sound().swapaxes(0, 1), chain_axis=1, draw_axis=0) == {}


def test_weights_are_honoured():
    data = xr.Dataset({"x": (("chain", "draw"), sound()[..., 0])})
    counts = np.ones(SHAPE)
    counts[1, -1] = 900
    assert list(found(with_repeats(data, counts))) == ["stuck_chain"]
    assert "uneven_weights" in found(with_log_weights(data, 5 * arma(SHAPE, seed=3)))


def test_selectors_and_dask_apply():
    data = dataset(draws=1000)
    data["theta"][0, :, 1] += 5
    assert found(data.chunk(draw=100)) == {"separate_chains": "theta[B]"}
    assert found(data, coords={"chain": [1, 2, 3]}) == found(data, var_names="mu") == {}


def test_a_diagnosis_survives_pickling_and_refuses_to_be_a_truth_value():
    diagnosis = pickle.loads(pickle.dumps(mt.diagnose(sound())))
    assert diagnosis.ok
    with pytest.raises(TypeError, match="attribute ok"):
        bool(diagnosis)


@settings(max_examples=60)
@given(
    st.lists(st.sampled_from([0, 1, 5, 19, 20, 33, 64, 200]), min_size=1, max_size=10),
    st.sampled_from([1e-200, 1, 1e140, 1e200]),
    st.sampled_from([np.abs, np.sign, np.cumsum, np.zeros_like, lambda x: 1 / x.round()]),
)
def test_any_draws_give_a_verdict_and_a_page(lengths, scale, change):
    with np.errstate(all="ignore"):
        chains = [scale * change(x[:n]) for x, n in zip(arma((10, 200)), lengths, strict=False)]
    diagnosis = mt.diagnose({"a": chains, "b": [chain[::-1] + 1 for chain in chains]})
    assert max(map(len, str(diagnosis).splitlines())) <= 80
    assert "nan" not in diagnosis.to_html().partition("<main>")[2].partition("<h2>Summary")[0]
    assert not (diagnosis.ok and sum(lengths) < 100)
