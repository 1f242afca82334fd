"""Default fits on the NUTS output that ArviZ ships, and how their results print."""

import pickle
import re
import warnings

import arviz as az
import numpy as np
import pytest

import mcmc_tavc as mt
from tests.support import arma, dataset

MIXED = mt.ARMA(1, 1)
SCHOOLS = az.load_arviz_data("centered_eight")


def flat(values):
    return np.concatenate([np.ravel(variable) for variable in values.values()])


@pytest.mark.parametrize(
    ("fit", "factor"), [(mt.bcmde, 1.3), (mt.mde, 1.3), (mt.whittle, 1.3), (mt.ecf, 2)]
)
def test_default_fits_agree_with_arviz(fit, factor):
    expected = flat(az.mcse(SCHOOLS).data_vars)
    assert abs(np.log(flat(fit(SCHOOLS, MIXED).mcse) / expected)).max() < np.log(factor)


def test_the_warning_names_just_the_scalars_that_are_far_out():
    with pytest.warns(mt.TAVCWarning, match="over twice") as caught:
        table = mt.bcmde(SCHOOLS, MIXED, lags=2).summary()
    far_out = table.index[table["mcse"] > 2 * flat(mt.mcse(SCHOOLS))]
    assert 1 <= len(far_out) < 8
    assert re.findall(r"'(theta\[.*?\])'", str(caught[0].message)) == list(far_out)


def test_a_model_that_misses_slow_movement_warns():
    draws = {"b": np.stack([arma((4, 1000), [0.3]), arma((4, 1000), [0.98], [-0.9])], axis=-1)}
    with pytest.warns(mt.TAVCWarning, match=r"^'b\[1\]': the model's MCSE is under half"):
        fit = mt.whittle(draws, mt.ARMA(1, 0))
    assert [line.endswith("poor fit") for line in repr(fit).splitlines()[2:]] == [False, True]


def test_chains_in_different_places_warn():
    with pytest.warns(mt.TAVCWarning, match="chains disagree"):
        mt.bcmde(arma((4, 500), [0.3]) + np.arange(4)[:, None], MIXED)


@pytest.mark.filterwarnings("ignore:.*the model's MCSE")
def test_the_default_lags_cost_no_precision_where_the_model_is_right():
    draws = arma((1, 1000, 100), [0.7], [0.3])
    default, fewest = (mt.mde(draws, MIXED, lags=lags).params["theta1"] for lags in (None, 2))
    assert default.std() < 1.2 * fewest.std()


def test_weights_set_the_number_of_lags():
    draws = arma((4, 500), [0.7], [0.3])
    assert mt.bcmde(draws, MIXED, weights=np.eye(2)).params == mt.bcmde(draws, MIXED, lags=2).params


def test_default_lags_fit_short_chains():
    draws = arma((4, 20), [0.5])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mt.TAVCWarning)
        assert mt.mde(draws, MIXED).params == mt.mde(draws, MIXED, lags=5, weights="optimal").params


@pytest.mark.parametrize("by_chain", [False, True])
@pytest.mark.parametrize(
    "fit", [mt.fit_ar, lambda data, **options: mt.whittle(data, mt.ARMA(1, 0), **options)]
)
@pytest.mark.filterwarnings("ignore:.*the model's MCSE")
def test_a_fit_prints_as_a_small_table(fit, by_chain):
    result = fit({**dataset().data_vars, "v": arma((4, 400, 30), [0.5])}, by_chain=by_chain)
    lines = repr(result).splitlines()
    table = result.summary()
    assert max(map(len, lines)) <= 80
    # A long label takes a line of its own, above the figures of its row.
    assert sum("±" in line for line in lines) <= 20
    assert len(lines) <= 2 * 20 + 3
    assert lines[-1].startswith(f"... and {len(table) - 20} more")
    first_row = next(line for line in lines if line.startswith("mu"))
    value, error = map(float, re.search(r"(\S+) ± (\S+)", first_row).groups())
    assert [value, error] == pytest.approx(table.iloc[0][["phi1", "phi1_se"]].tolist(), abs=0.006)


def test_the_table_of_an_ar_fit_holds_its_attributes():
    fit = mt.fit_ar(dataset(), 2)
    row = fit.summary().loc["theta[B]"]
    assert [row["phi1"], row["phi2"]] == fit.coef["theta"].sel(school="B").values.tolist()
    assert row["max_root"] == pytest.approx(abs(np.roots([1, -row["phi1"], -row["phi2"]])).max())


def test_results_of_the_first_release_unpickle_and_print():
    draws = arma((2, 200), [0.5])
    test = pickle.dumps(mt.ljung_box(draws), 0)
    assert b"timeseries.ljung_box" in test
    assert pickle.loads(test.replace(b"timeseries.ljung_box", b"stats.autocorrelation")).df == 20
    ar_fit = mt.fit_ar(draws)
    model_fit = mt.whittle(draws, MIXED)
    del vars(ar_fit)["_table"], vars(model_fit)["_table"]["mcse_usual"]
    assert "order" in repr(pickle.loads(pickle.dumps(ar_fit)))
    assert "±" in repr(pickle.loads(pickle.dumps(model_fit)))
