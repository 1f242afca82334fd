"""The columns that `summary` adds to those of the mean, and how it prints."""

import pickle
from html.parser import HTMLParser

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from rich.cells import cell_len
from scipy import stats
from scipy.special import betaincinv

import mcmc_tavc as mt
from mcmc_tavc.series.quantile_error import ONE_SIGMA, beta_one_sigma
from tests.support import NEW_ARVIZ, arma, dataset

SCHOOLS = az.load_arviz_data("centered_eight")
THETA = SCHOOLS.posterior["theta"].values


def test_median_and_equal_tails_are_numpys_with_arvizs_errors():
    table = mt.summary(SCHOOLS, ci_prob=0.9, estimator="geyer", var_names="theta")
    for column, prob in {"eti90_lb": 0.05, "median": 0.5, "eti90_ub": 0.95}.items():
        assert_allclose(table[column], np.quantile(THETA, prob, axis=(0, 1)))
        theirs = az.mcse(SCHOOLS, method="quantile", prob=prob, var_names="theta")["theta"]
        assert_allclose(table[f"mcse_{column}"], theirs)


@pytest.mark.parametrize("estimator", ["multiscale", "wu", "geyer"])
def test_each_column_is_that_of_its_own_function(estimator):
    table = mt.summary(THETA, estimator=estimator)
    for method in ("mean", "sd", "median"):
        assert_allclose(table[f"mcse_{method}"], mt.mcse(THETA, method, estimator=estimator))
    for method in ("mean", "bulk", "tail"):
        assert_allclose(table[f"ess_{method}"], mt.ess(THETA, method, estimator=estimator))


def test_the_hdi_is_arvizs():
    table = mt.summary(SCHOOLS, hdi_prob=0.94, var_names="theta")
    theirs = az.hdi(SCHOOLS, **{"prob" if NEW_ARVIZ else "hdi_prob": 0.94})["theta"]
    assert_allclose(table[["hdi94_lb", "hdi94_ub"]], theirs)


@pytest.mark.parametrize("kind", ["eti", "hdi"])
def test_the_error_of_a_bound_is_its_spread_over_many_runs(kind):
    table = mt.summary(arma((4, 500, 400), [0.3]), ci_kind=kind)
    for bound in (f"{kind}89_lb", f"{kind}89_ub"):
        assert 0.88 < table[f"mcse_{bound}"].mean() / table[bound].std() < 1.25


def test_beta_quantiles_are_scipys():
    a, b = (each.ravel() for each in np.meshgrid(*[np.geomspace(1, 1e7, 15)] * 2))
    expected = betaincinv(a, b, ONE_SIGMA[:, None])
    assert (abs(beta_one_sigma(a, b) - expected) < 1e-4 * np.diff(expected, axis=0)).all()


def test_kinds_and_rounding():
    whole = mt.summary(SCHOOLS, var_names="theta")
    for kind in ("stats", "diagnostics"):
        part = mt.summary(SCHOOLS, kind, var_names="theta")
        assert part.equals(whole[part.columns])
        assert ("mean" in part, "r_hat" in part) == (kind == "stats", kind == "diagnostics")
    medians = mt.summary(SCHOOLS, "all_median", var_names="theta")
    assert_allclose(medians["mad"], stats.median_abs_deviation(THETA.reshape(-1, 8)))
    assert_allclose(medians["ess_median"], mt.ess(THETA, "median"))
    rounded = mt.summary(SCHOOLS, round_to=2, var_names="theta")
    assert_allclose(rounded["mean"], THETA.mean(axis=(0, 1)).round(2))
    assert str(rounded).partition("]")[2].split()[0] == f"{THETA[..., 0].mean():.2f}"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kind": "stat"}, "kind 'stat'.*'stats'"),
        ({"ci_prob": 95}, "ci_prob must be"),
        ({"ci_kind": "hpd"}, "'eti', 'hdi'"),
        ({"hdi_prob": 0.9, "ci_kind": "eti"}, "one or the other"),
        ({"round_to": 1.5}, "round_to must be"),
        ({"circ_var_names": "phi"}, "circular variable 'phi'.*'mu'"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        mt.summary(SCHOOLS, **settings)


def test_angles_around_the_cut():
    offsets = 0.8 * arma((4, 500, 300), [0.4])
    angles = (offsets + 3 + np.pi) % (2 * np.pi) - np.pi
    both = mt.summary({"phi": angles, "x": offsets[..., 0]}, circ_var_names="phi")
    table, pooled = both.iloc[:-1], angles.reshape(-1, 300)
    assert_allclose(table["mean"], stats.circmean(pooled, np.pi, -np.pi, axis=0))
    assert_allclose(table["sd"], stats.circstd(pooled, axis=0))
    for column in ("mean", "sd"):
        assert table[f"mcse_{column}"].mean() == pytest.approx(table[column].std(), rel=0.12)
    upper = 3 + stats.norm.ppf(0.945) * offsets.std() - 2 * np.pi
    assert table["eti89_ub"].mean() == pytest.approx(upper, abs=0.02)
    assert both.loc["x", "mean"] == pytest.approx(offsets[..., 0].mean())


def test_each_flag_has_its_reason():
    good = arma((4, 1000))
    variables = {
        "good": good,
        "slow": arma((4, 1000), [0.995]),
        "fixed": 0 * good,
        "broken": np.where(good > 3, np.inf, good),
    }
    with pytest.warns(mt.TAVCWarning):
        table = mt.summary(variables)
    assert table["reason"].to_dict() == {
        "good": "",
        "slow": "R-hat above 1.01; ESS under 100",
        "fixed": "constant",
        "broken": "NaN or infinite draws",
    }
    assert table["reliable"].tolist() == [True, False, False, False]
    assert table.loc["broken", ["median", "eti89_lb", "mcse_eti89_ub"]].isna().all()
    assert table.loc["fixed", ["median", "eti89_lb", "mcse_eti89_ub"]].tolist() == [0, 0, 0]
    assert "(3 of 4): (a) R-hat above 1.01; (b) ESS under 100" in str(table)
    assert str(table).splitlines()[2].endswith(" *ab")


@pytest.mark.parametrize("scale", [1, 1e-140, 1e-7, 1e140])
@pytest.mark.parametrize("name", ["x", "学校" * 12, "long_" * 30])
def test_print_fits_eighty_columns_and_hides_no_diagnostic(name, scale):
    table = mt.summary({name: scale * (arma((4, 200)) - 1e9)})
    lines = str(table).splitlines()
    assert max(map(cell_len, lines)) <= 80
    headings = {"mean", "eti89_lb", "mcse_mean", "ess_bulk", "ess_tail", "r_hat"}
    assert headings <= {*str(table).split()}
    assert name in "".join(lines)


@pytest.mark.parametrize("name", ["a", "intercept", "a_long_name_of_a_group_level_term"])
def test_a_row_with_a_long_label_is_one_line(name):
    towns = ["Ely", "Stoke-on-Trent", "Milton Keynes"]
    draws = 50 + np.random.default_rng(0).normal(size=(4, 1000, 3))
    posterior = xr.Dataset({name: (("chain", "draw", "town"), draws)}, {"town": towns})
    text = str(mt.summary(posterior))
    assert name in text and max(map(cell_len, text.splitlines())) <= 80
    for town, line in zip(towns, text.splitlines()[-3:], strict=True):
        assert float(line.split(f"[{town}]")[1].split()[0]) == pytest.approx(50, abs=0.1)


def test_rows_keep_the_print_and_other_tables_lose_it():
    table = mt.summary(SCHOOLS, "stats")
    # The MCSE of the mean of tau is near 0.2.
    mean = f"{SCHOOLS.posterior['tau'].values.mean():.1f}"
    for same in (table.loc[["tau"]], table.tail(1), pickle.loads(pickle.dumps(table))):
        assert next(row for row in str(same).splitlines() if "tau" in row).split()[1] == mean
    for other in (table.T, table.describe(), table > 0):
        assert str(other) == str(pd.DataFrame(other))


def test_changed_figures_are_not_rounded_by_errors_that_were_left_out():
    scaled = mt.summary(SCHOOLS, "stats") / 1000
    assert str(scaled) == str(pd.DataFrame(scaled))


def test_a_long_table_counts_the_flags_that_it_does_not_show():
    draws = arma((4, 400, 90))
    draws[0, :, 45] += 1
    text = str(mt.summary(draws))
    assert "x[45]" not in text
    assert "(1 of 90)" in text
    assert "60 of 90 rows" in text


def test_labels_stay_text_in_a_notebook():
    name, texts, parser = "<script>alert(1)</script>", [], HTMLParser()
    parser.handle_data = texts.append
    table = mt.summary({name: arma((4, 400))})
    parser.feed(table._repr_html_())
    assert [name, *table.formatted().iloc[0]] == texts[texts.index(name) :]


def test_dask_gives_the_same_table_and_warning():
    data = dataset()
    data["theta"][1, :, 2] = data["theta"][0, :, 2]
    tables = []
    for each in (data, data.chunk(draw=100, school=2)):
        with pytest.warns(mt.TAVCWarning, match=r"^'theta\[C\]': chain 1 is a copy of chain 0"):
            tables.append(mt.summary(each, ci_kind="hdi"))
    pd.testing.assert_frame_equal(*tables)


def test_time_zones_label_rows_as_in_a_live_run():
    days = pd.date_range("2024-03-30", periods=2, tz="Europe/Berlin")
    data = xr.Dataset({"y": (("chain", "draw", "day"), arma((1, 100, 2)))}, {"day": days})
    monitor = mt.Monitor(dims={"y": ["day"]}, coords={"day": tuple(days)})
    monitor.extend(0, {"y": data["y"].values[0]})
    assert list(mt.summary(data).index) == list(monitor.summary().index)
    assert mt.summary(data).index[0] == "y[2024-03-30 00:00:00+01:00]"
