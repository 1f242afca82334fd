"""Every row of the table of degenerate input, live and after the run."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mcmc_tavc as mt
from tests.support import STORED, STREAMING, arma, fed

GOOD = arma((4, 300), [0.5])
COLUMNS = ["tavc", "mcse_mean", "ess_mean", "r_hat"]


def live(variables, **settings):
    return fed(mt.Monitor(**settings), variables).summary()


@pytest.fixture(params=[live, mt.summary])
def summarise(request):
    return request.param


@pytest.fixture(
    params=[(live, e) for e in STREAMING] + [(mt.summary, e) for e in STREAMING + STORED]
)
def by_any_estimator(request):
    function, estimator = request.param
    return lambda variables: function(variables, estimator=estimator)


def warned_once(function, variables, match):
    with pytest.warns(mt.TAVCWarning, match=match) as caught:
        result = function(variables)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    return result


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("position", [0, 150, -1])
def test_a_non_finite_draw_spoils_only_its_scalar(by_any_estimator, value, position):
    pair = np.stack([GOOD, GOOD], axis=-1)
    pair[1, position, 1] = value
    table = warned_once(by_any_estimator, {"pair": pair}, r"'pair(\[1\])?': NaN or infinite")
    assert table.loc["pair[1]", ["mean", "sd", *COLUMNS]].isna().all()
    assert_allclose(table[COLUMNS].iloc[0], by_any_estimator({"x": GOOD})[COLUMNS].iloc[0])


def test_unequal_chains_use_every_draw(by_any_estimator):
    chains = [GOOD[0], GOOD[1, :121], GOOD[2, :7], GOOD[3, :1]]
    row, pooled = by_any_estimator({"x": chains}).iloc[0], np.concatenate(chains)
    assert_allclose([row["mean"], row["sd"]], [pooled.mean(), pooled.std(ddof=1)])
    assert row["mcse_mean"] == pytest.approx(np.sqrt(row["tavc"] / 429))
    assert 1.5 < row["tavc"] < 8


def test_trailing_nan_in_every_variable_is_a_shorter_chain(summarise):
    padded = GOOD.copy()
    padded[1, 200:], padded[2] = np.nan, np.nan
    table = warned_once(summarise, {"a": padded, "b": -padded}, "shorter chains.*300, 200, 0, 300")
    expected = summarise({"a": [GOOD[0], GOOD[1, :200], GOOD[3]]})
    assert_allclose(table[COLUMNS].iloc[0], expected[COLUMNS].iloc[0])


def test_trailing_nan_in_one_variable_is_its_own_fault(summarise):
    broken = np.where(np.arange(300) < 290, GOOD, np.nan)
    table = warned_once(lambda v: summarise(v, var_names="a"), {"a": broken, "b": GOOD}, "'a': NaN")
    assert table["mcse_mean"].isna().all()


def test_a_gap_between_live_draws_is_not_padding():
    monitor = mt.Monitor()
    for block in (GOOD[0], [np.nan, np.nan], GOOD[1]):
        monitor.extend(0, {"x": block})
    assert monitor.n_draws == {0: 602}
    with pytest.warns(mt.TAVCWarning, match="NaN or infinite"):
        assert np.isnan(monitor.mcse()["x"])


def test_constant_draws(by_any_estimator):
    variables = {"c": np.full((4, 300), 0.1), "d": np.zeros((4, 300)), "x": GOOD}
    table = warned_once(by_any_estimator, variables, "'c', 'd': constant")
    assert_allclose(table.loc["c", COLUMNS].astype(float), [0, 0, np.nan, np.nan])
    assert table.loc["c", "mean"] == 0.1
    assert table["reliable"].tolist()[:2] == [False, False]


@pytest.mark.parametrize("n", [0, 1, 19])
def test_too_few_draws(by_any_estimator, n):
    table = warned_once(by_any_estimator, {"x": GOOD[:, :n]}, r"too few draws \(a chain needs 20")
    assert table[COLUMNS].isna().all(axis=None)


def test_twenty_draws_are_enough(summarise):
    assert np.isfinite(summarise({"x": GOOD[:, :20]})[COLUMNS]).all(axis=None)


@pytest.mark.parametrize("n", [20, 100, 1000, 20_000])
@pytest.mark.parametrize("levels", [[0, 5], [0, 0, 0, 5], [0, 1, 2, 3], [0, 0, 50, 50], range(16)])
def test_chains_at_different_levels_have_few_effective_draws(summarise, n, levels):
    draws = arma((len(levels), n)) + np.c_[levels]
    assert summarise({"x": draws})["ess_mean"].iloc[0] < 3 * len(levels)


def test_chains_frozen_at_different_levels_never_get_a_zero_mcse():
    frozen = np.ones((4, 200)) * np.c_[[0, 1, 2, 3]]
    assert mt.mcse(frozen) > 0.5
    with pytest.warns(mt.TAVCWarning, match="no positive TAVC"):
        assert np.isnan(mt.mcse(frozen, estimator="wu"))


def test_antithetic_chains_are_not_capped(summarise):
    ess = summarise({"x": arma((4, 2000), [-0.9])})["ess_mean"].iloc[0]
    assert ess == pytest.approx(8000 * 19, rel=0.2)


def test_the_cap_of_geyer_is_not_silent():
    with pytest.warns(mt.TAVCWarning, match="capped"):
        assert mt.ess(arma((4, 250), [-0.9]), "mean", estimator="geyer") == pytest.approx(3000)


@pytest.mark.parametrize(("scale", "offset"), [(1e-140, 0), (1e140, 0), (1, 1e9)])
def test_extreme_scales(by_any_estimator, scale, offset):
    plain, moved = (by_any_estimator({"x": x}) for x in (GOOD, GOOD * scale + offset))
    for column in plain.columns.drop("reason", errors="ignore"):
        if column in ("mean", "median", "eti89_lb", "eti89_ub"):
            assert_allclose((moved[column] - offset) / scale, plain[column], atol=1e-5)
            continue
        power = 1 if column.startswith(("sd", "mcse")) else 2 if column == "tavc" else 0
        assert_allclose(moved[column] / scale**power, 1.0 * plain[column], rtol=1e-4)


def test_a_spread_whose_square_overflows_has_no_estimate(summarise):
    assert np.isnan(warned_once(summarise, {"x": GOOD * 1e200}, "rescale")["mcse_mean"].iloc[0])


@pytest.mark.parametrize("draws", [GOOD * 1e-200, np.exp(GOOD - 360), np.exp(10 * GOOD - 750)])
def test_a_spread_that_underflows_is_a_constant(summarise, draws):
    table = warned_once(summarise, {"x": draws}, "constant.*rescale")
    assert_allclose(table[COLUMNS].iloc[0], [0, 0, np.nan, np.nan])


@pytest.mark.parametrize(
    "draws", [GOOD > 0, (GOOD * 25).astype(np.int8), (GOOD + 1e4).astype("f4")]
)
def test_narrow_types_accumulate_in_float64(summarise, draws):
    assert_allclose(
        summarise({"x": draws})[COLUMNS], summarise({"x": draws.astype(float)})[COLUMNS]
    )


def test_what_cannot_be_averaged_is_skipped_unless_named(summarise):
    variables = {"x": GOOD, "s": np.full((4, 300), "a"), "t": np.zeros((4, 300), "datetime64[s]")}
    assert list(summarise(variables).index) == ["x"]
    for name in "st":
        with pytest.raises(ValueError, match=f"'{name}' cannot be analysed"):
            summarise(variables, var_names=name)


def test_unknown_names_list_the_choices(summarise):
    with pytest.raises(KeyError, match=r"variable 'y'.*'x'"):
        summarise({"x": GOOD}, var_names=["y"])
    with pytest.raises(ValueError, match=r"estimator 'best'.*'multiscale'"):
        summarise({"x": GOOD}, estimator="best")


ANALYSES = {
    "acf": lambda x: mt.acf(x)[0, 1],
    "pacf": lambda x: mt.pacf(x)[0, 1],
    "bands": lambda x: mt.acf_bands(x)[0, 1, :, 0],
    "iid se": lambda x: mt.acf_se(x, model="iid")[0, 1],
    "ljung_box": lambda x: mt.ljung_box(x).pvalue[0],
    "fit_ar": lambda x: mt.fit_ar(x, 1).coef[0],
    "fit_ar by AIC": lambda x: mt.fit_ar(x).residuals[0, -1:].sum(axis=0) * 0 + 1,
    "ar_diagnostics": lambda x: mt.ar_diagnostics(x)["rho1"].to_numpy(),
    "long_memory": lambda x: mt.long_memory(x)["d"].to_numpy(),
    "ess": lambda x: mt.ess(x, "mad"),
    **{
        fit: lambda x, fit=fit: getattr(mt, fit)(x, mt.ARMA(1, 0)).params["phi1"]
        for fit in ("bcmde", "mde", "whittle", "mle", "ecf")
    },
}


@pytest.mark.parametrize("analysis", ANALYSES.values(), ids=ANALYSES)
def test_every_analysis_passes_the_gate(analysis):
    draws = np.stack([GOOD, GOOD * 1e140, GOOD * 1e-140, GOOD + 1e9, 0 * GOOD, GOOD], axis=-1)
    draws[0, 5, -1] = np.nan
    found = warned_once(analysis, draws, "constant.*NaN or infinite")
    assert_allclose(found, [*[analysis(GOOD[..., None])[0]] * 4, np.nan, np.nan], atol=1e-5)
    assert np.isnan(warned_once(analysis, GOOD[:, :10, None], "too few")).all()
    assert np.isfinite(analysis([GOOD[0, :, None], GOOD[1, :151, None]])).all()


@pytest.mark.parametrize("function", [mt.summary, mt.mcse, mt.ess, mt.tavc, mt.mean_ci])
@pytest.mark.parametrize(
    ("draws", "message"),
    [
        (GOOD[[0, 1, 0]], "chain 2 is a copy of chain 0"),
        (np.tile(GOOD[0], 2), "chain 0 repeats its own draws from draw 300"),
        ([GOOD[0], GOOD[0, :0], np.r_[GOOD[1, :5], [0.02] * 295]], "chain 2 is stuck since draw 5"),
        ([GOOD[0, :0], GOOD[1], GOOD[1]], "chain 2 is a copy of chain 1"),
    ],
)
def test_copied_and_stuck_chains_are_named(function, draws, message):
    found = warned_once(function, {"x": draws}, f"'x': {message}")
    assert function is not mt.summary or not found["reliable"].item()


def test_a_copy_alone_makes_a_scalar_unreliable():
    draws = arma((4, 1000))
    table = warned_once(mt.summary, {"a": draws, "b": draws[[0, 1, 2, 2]]}, "^'b': chain 3")
    assert table["reason"].tolist() == ["", "copied draws"]


def test_a_warning_names_the_elements_at_fault():
    draws = arma((4, 100, 30, 2))
    draws[..., 3, 1], draws[0, 0, 10:, 0] = 1, np.nan
    warned_once(mt.mcse, {"v": draws}, r"^'v\[3, 1\]': constant.* 'v\[19, 0\]' and 10 more: NaN")


@pytest.mark.parametrize("levels", [[0, 10], [0, 1e6], [0, 0, 0, 100]])
def test_chains_far_apart_still_count_as_one_draw(summarise, levels):
    row = summarise({"x": arma((len(levels), 1000)) + np.c_[levels]}).iloc[0]
    assert row["ess_mean"] >= 1 - 1e-9
    assert row["mcse_mean"] <= row["sd"] * (1 + 1e-9)
