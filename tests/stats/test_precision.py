import arviz as az
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.stattools import acovf

import mcmc_tavc as mt
from tests.support import NEW_ARVIZ, STORED, STREAMING, arma, dataset

PROBS = {"quantile": 0.2, "local": (0.2, 0.5), "tail": (0.05, 0.95)}
ESS_METHODS = ["bulk", "mean", "sd", "median", "mad", "z_scale", "folded", "identity", *PROBS]


def awkward(draws):
    data = dataset(draws=draws)
    return data.assign(tied=np.round(2 * data["mu"]), slow=data["mu"].cumsum("draw"))


@pytest.mark.parametrize("draws", [400, 301, 21])
@pytest.mark.parametrize("method", ESS_METHODS)
@pytest.mark.filterwarnings("ignore:.*capped")
def test_geyer_gives_arviz_ess(method, draws):
    data = awkward(draws)
    options = {"method": method, "prob": PROBS.get(method)}
    if method == "tail" and draws == 21:
        data = data.drop_vars("tied")
    xr.testing.assert_allclose(
        mt.ess(data, estimator="geyer", **options), az.ess(data, **options), rtol=1e-8
    )


@pytest.mark.parametrize("draws", [400, 301])
@pytest.mark.parametrize("method", ["mean", "sd", "median", "quantile"])
def test_geyer_gives_arviz_mcse(method, draws, monkeypatch):
    if not NEW_ARVIZ:  # Its Numba path for the sd fails on NumPy 2.4.
        monkeypatch.setattr(az.Numba, "numba_flag", False)
    data = awkward(draws)
    options = {"method": method, "prob": PROBS.get(method)}
    xr.testing.assert_allclose(
        mt.mcse(data, estimator="geyer", **options), az.mcse(data, **options), rtol=1e-8
    )


@pytest.mark.parametrize("draws", [400, 301])
def test_summary_agrees_with_arviz_and_with_the_single_functions(draws):
    data = awkward(draws).drop_vars("theta")
    table = mt.summary(data)
    expected = {
        "mean": data.mean(),
        "sd": data.std(ddof=1),
        "r_hat": az.rhat(data),
        "mcse_mean": mt.mcse(data),
        "mcse_sd": mt.mcse(data, "sd"),
        "ess_bulk": mt.ess(data),
        "ess_tail": mt.ess(data, "tail"),
        "tavc": mt.tavc(data),
    }
    for column, values in expected.items():
        assert_allclose(table[column], values.to_dataarray(), rtol=1e-9, err_msg=column)


def test_summary_flags_few_effective_draws_and_chains_that_disagree():
    good = arma((4, 1000), [0.3])
    table = mt.summary(
        {"good": good, "slow": arma((4, 1000), [0.98]), "wide": good * np.c_[[1, 1, 1, 1.7]]}
    )
    assert table["reliable"].to_dict() == {"good": True, "slow": False, "wide": False}


def test_classical_estimators_equal_their_formulas():
    x = arma((1, 400), [0.5])[0]
    gamma = acovf(x)
    h = np.arange(1, 400)
    centred = x - x.mean()
    overlapping = np.convolve(centred, np.ones(16) / 16, "valid")
    expected = {
        "batch_means": 16 * x.reshape(-1, 16).mean(axis=1).var(ddof=1),
        "obm": 400 * 16 / (384 * 385) * overlapping @ overlapping,
        "bartlett": gamma[0] + 2 * np.maximum(1 - h / 16, 0) @ gamma[1:],
        "truncated": gamma[0] + 2 * (1 - h[:16] / 400) @ gamma[1:17],
    }
    for name, value in expected.items():
        assert mt.tavc(x, name, window=16) == pytest.approx(value, rel=1e-10)
        assert mt.tavc(x, name) == mt.tavc(x, name, window=20)
    phi = gamma[1] / gamma[0]
    assert mt.tavc(x, "ar", order=1) == pytest.approx(gamma[0] * (1 + phi) / (1 - phi))
    assert mt.tavc(x, "geyer", window=2) < mt.tavc(x, "geyer")


def test_the_handouts_interval():
    # Mean 31.509, n = 87 and a TAVC of 13.2690 give the normal interval (30.74, 32.27).
    x = arma((1, 87))[0]
    x = 31.509 + (x - x.mean()) * np.sqrt(13.2690 / x.var())
    half_width = 1.96 * mt.mcse(x, estimator="truncated", window=0)
    assert_allclose([31.509 - half_width, 31.509 + half_width], [30.74, 32.27], atol=0.005)


def test_a_negative_truncated_sum_is_nan():
    with pytest.warns(mt.TAVCWarning, match="no positive TAVC"):
        assert np.isnan(mt.tavc(arma((1, 500), [-0.9]), "truncated", window=1))


@pytest.mark.parametrize("estimator", STREAMING + STORED)
def test_every_estimator_is_consistent_and_works_by_chain(estimator):
    draws = arma((4, 40_000, 2), [0.4])
    assert_allclose(mt.tavc(draws, estimator), 1 / 0.6**2, rtol=0.15)
    one_by_one = [[mt.tavc(chain[:, j], estimator) for j in range(2)] for chain in draws]
    assert_allclose(mt.tavc(draws, estimator, by_chain=True), one_by_one)


@pytest.mark.parametrize("estimator", ["wu", "prewhitened"])
def test_block_estimators_pool_by_draws(estimator):
    chains = [arma((1, n), [0.5], seed=n)[0] for n in (100, 700)]
    expected = np.average([mt.tavc(chain, estimator) for chain in chains], weights=[100, 700])
    assert mt.tavc(chains, estimator) == pytest.approx(expected)


@pytest.mark.parametrize(
    "options", [{"method": "sd"}, {"method": "median"}, {"method": "quantile", "prob": 0.1}]
)
def test_mcse_of_other_quantities_matches_their_spread(options):
    draws = arma((4, 1000, 600), [0.7])
    spread = (
        draws.std(axis=(0, 1))
        if options["method"] == "sd"
        else np.quantile(draws, options.get("prob", 0.5), axis=(0, 1))
    )
    assert mt.mcse(draws, **options).mean() == pytest.approx(spread.std(), rel=0.1)


def test_threads_and_tiles_change_nothing():
    draws = arma((2, 500, 700), [0.5])
    some = [0, 87, 88, 262, 699]
    assert_allclose(mt.mcse(draws)[some], mt.mcse(draws[..., some]), rtol=1e-10)
    assert_allclose(mt.ess(draws)[some], mt.ess(draws[..., some]), rtol=1e-10)


def test_mean_ci_is_labelled_and_a_t_interval():
    data = dataset()
    found = mt.mean_ci(data, 0.9, "batch_means", window=100)
    assert found["theta"].dims == ("school", "ci_bound")
    assert found["ci_bound"].values.tolist() == ["lower", "upper"]
    means = data["mu"].values.reshape(16, 100).mean(axis=1)
    assert_allclose(found["mu"], stats.t.interval(0.9, 15, means.mean(), stats.sem(means)))


def test_a_binary_variable_has_a_tail_ess():
    draws = arma((4, 500), [0.7]) > 0
    assert mt.ess(draws, "tail") == pytest.approx(mt.ess(draws, "mean"))
    assert mt.ess(draws, relative=True) == pytest.approx(mt.ess(draws, "mean") / 2000)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "best"}, "method 'best'.*'bulk'"),
        ({"method": "quantile"}, "prob"),
        ({"method": "mean", "prob": 0.3}, "takes no prob"),
        ({"method": "local", "prob": (0.5, 0.2)}, "increasing"),
        ({"window": 5}, "has no window"),
        ({"estimator": "obm", "order": 2}, "has no order"),
        ({"estimator": "obm", "window": 400}, "less than the chain length"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        mt.ess(dataset(), **options)


@pytest.mark.skipif(NEW_ARVIZ, reason="for ArviZ 0.23")
def test_old_arviz_points_to_summary():
    with pytest.raises(RuntimeError, match=r"mt\.summary"):
        mt.use_in_arviz()


@pytest.mark.skipif(not NEW_ARVIZ, reason="needs ArviZ 1")
def test_arviz_uses_our_estimator_inside_the_block_only():
    idata = az.load_arviz_data("centered_eight")

    def numbers():
        options = {"var_names": ["tau"], "backend": "matplotlib"}
        plots = [az.plot_ess(idata, **options), az.plot_mcse(idata, **options)]
        plots.append(az.plot_ess_evolution(idata, **options))
        drawn = [p.viz["figure"].item().axes[0].collections[0].get_offsets()[-1, 1] for p in plots]
        table = az.summary(idata, round_to="none")
        return np.array(
            [az.ess(idata)["tau"], az.mcse(idata)["tau"], table.loc["tau", "mcse_sd"], *drawn]
        )

    theirs = numbers()
    with mt.use_in_arviz():
        ours = numbers()
    assert_allclose(
        ours[:3], [mt.ess(idata)["tau"], mt.mcse(idata)["tau"], mt.mcse(idata, "sd")["tau"]]
    )
    assert (ours != theirs).all()
    assert_allclose(numbers(), theirs, rtol=0)


def test_the_mcse_of_a_quantile_is_unbiased_and_less_noisy_than_arvizs():
    draws = np.random.default_rng(0).normal(size=(4, 250, 600))
    density = np.exp(-(1.6449**2) / 2) / np.sqrt(2 * np.pi)
    truth = np.sqrt(0.05 * 0.95 / 1000) / density
    ours, theirs = (
        np.log(mt.mcse(draws, "quantile", 0.95, each) / truth) for each in ("ar", "geyer")
    )
    assert abs(ours.mean()) < 0.1
    assert ours.std() < 0.8 * theirs.std()


def test_the_mcse_of_a_median_between_two_modes_is_not_averaged_away():
    rng = np.random.default_rng(0)
    modes = np.sign(arma((4, 1000, 300), [0.9]))
    draws = 3 * modes + rng.normal(size=modes.shape)
    spread = np.median(draws, axis=(0, 1)).std()
    assert mt.mcse(draws, "median").mean() / spread == pytest.approx(0.9, abs=0.2)
