"""The data drawn, read back from the figures."""

import arviz as az
import emcee
import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from numpy.testing import assert_allclose
from statsmodels.tsa import stattools

import mcmc_tavc as mt
from mcmc_tavc.data.groups import group_of
from tests.support import NEW_ARVIZ, arma, dataset, fed

DATA = dataset()
MU = DATA["mu"].values
PLOTS = {
    "acf": mt.plot_acf,
    "ar": mt.plot_ar_diagnostics,
    "tavc": mt.plot_tavc,
    "bcmde": lambda data, **options: mt.plot_bcmde(data, mt.ARMA(1, 0), **options),
    "mean": lambda data, **options: mt.plot_convergence(data, "mean", **options),
}


def panels():
    return [axes for axes in pyplot.gcf().axes if axes.axison]


def drawn(name, panel=0):
    axes = panels()[panel]
    (artist,) = [a for a in [*axes.lines, *axes.collections] if a.get_label() == name]
    if artist in axes.lines:
        return artist.get_xydata().T
    is_points = type(artist).__name__ == "PathCollection"
    return np.asarray(artist.get_offsets() if is_points else artist.get_paths()[0].vertices).T


def test_acf():
    plot = mt.plot_acf(DATA, 20, model="ar", bands="iid")
    assert type(plot).__name__ == ("PlotCollection" if NEW_ARVIZ else "ndarray")
    assert [axes.get_title() for axes in panels()] == ["mu", "theta\nA", "theta\nB", "theta\nC"]
    assert_allclose(drawn("chain 2"), [range(21), stattools.acf(MU[2], nlags=20)])
    assert_allclose(abs(drawn("95% band")[1]), 1.96 / 20, rtol=1e-4)
    assert_allclose(drawn("fitted model")[1], 0.6 ** np.arange(21), atol=0.07)


def test_pacf():
    mt.plot_acf(DATA, 10, "pacf", model=mt.ARMA(1, 0), var_names="mu")
    assert_allclose(drawn("chain 0")[1], stattools.pacf(MU[0], 10, "ldb")[1:])
    assert_allclose(drawn("fitted model")[1], [0.6] + [0] * 9, atol=0.05)


def test_ar_diagnostics():
    x = MU[0]
    mt.plot_ar_diagnostics(x, 1, 10)
    fit = mt.fit_ar(x, 1)
    assert_allclose(drawn("residual ACF")[1], stattools.acf(fit.residuals, nlags=10)[1:], atol=1e-3)
    frequencies, power = drawn("periodogram", 1)
    assert_allclose(power, abs(np.fft.rfft(x)[1:]) ** 2 / 400)
    expected = fit.sigma2 / abs(1 - fit.coef * np.exp(2j * np.pi * frequencies)) ** 2
    assert_allclose(drawn("fitted spectrum", 1)[1], expected)
    assert_allclose(drawn("roots", 2).ravel(), [fit.coef[0], 0])


def test_tavc():
    draws = arma((4, 80_000), [0.6])
    mt.plot_tavc(draws)
    sizes, estimates = drawn("estimate")
    assert_allclose(sizes, 2.0 ** np.arange(13))
    assert_allclose(estimates[:5], 6.25, rtol=0.1)
    assert_allclose(drawn("chosen")[1], mt.tavc(draws))


def test_bcmde():
    x = MU[0, :100]
    mt.plot_bcmde(x, mt.ARMA(1, 0), max_lag=10)
    phi = mt.bcmde(x, mt.ARMA(1, 0)).params["phi1"]
    expected = mt.expected_acovf(phi ** np.arange(100), 10)
    assert_allclose(drawn("sample")[1], stattools.acf(x, adjusted=True, nlags=10))
    assert_allclose(drawn("theoretical")[1], phi ** np.arange(11))
    assert_allclose(drawn("expected")[1], expected / expected[0])


def test_convergence_of_stored_draws():
    mt.plot_convergence(DATA, stop=mt.StopRule(ess=300, mcse={"mu": 0.1}))
    draws, ess = drawn("mu")
    assert_allclose(ess, [mt.ess(MU[:, : int(n) // 4], "mean") for n in draws])
    assert (draws[-1], drawn("mu", 1)[1, -1]) == pytest.approx((1600, mt.mcse(MU)))
    assert [drawn("target", panel)[1, 0] for panel in range(3)] == [300, 0.1, 1.01]
    mt.plot_convergence(DATA, "mean", var_names="mu")
    assert_allclose(drawn("running mean")[1], [MU[:, : int(n) // 4].mean() for n in draws])


def test_convergence_of_a_monitor():
    monitor = mt.Monitor(stop=mt.StopRule(ess=100))
    for start in range(0, 400, 50):
        fed(monitor, {k: v.isel(draw=slice(start, start + 50)) for k, v in DATA.items()})
    mt.plot_convergence(monitor, var_names="~mu")
    history = monitor.history.sel(parameter="theta[B]")
    assert_allclose(drawn("theta[B]"), [history["draws"], history["ess"]])
    assert drawn("target")[1, 0] == 100
    assert "mu" not in [line.get_label() for line in panels()[0].lines]


def emcee_run(**options):
    sampler = emcee.EnsembleSampler(8, 2, lambda x: -(x**2).sum(axis=1) / 2, vectorize=True)
    sampler.random_state = np.random.RandomState(0).get_state()
    start = np.random.default_rng(0).normal(size=(8, 2))
    rule = mt.StopRule(ess=100, rhat=None)
    return mt.sample_emcee(
        sampler, start, stop=rule, tune=50, names=["a", "b"], progressbar=False, **options
    )


@pytest.mark.parametrize("store", [True, False])
def test_convergence_of_a_run(store):
    result = emcee_run(store=store)
    mt.plot_convergence(result, var_names="~a")
    history = result["tavc"].sel(parameter="b")
    assert_allclose(drawn("b"), [history["draws"], history["history_ess"]])
    assert drawn("target")[1, 0] == 100
    assert "a" not in [line.get_label() for line in panels()[0].lines]
    assert drawn("stopped")[0, 0] == history["draws"][-1]


def test_stored_draws_get_the_usual_limits_and_arvizs_rhat():
    mt.plot_convergence(DATA)
    assert (drawn("ESS 400")[1, 0], drawn("R-hat 1.01", 2)[1, 0]) == (400, 1.01)
    assert drawn("mu", 2)[1, -1] == pytest.approx(float(az.rhat(DATA, method="split")["mu"]))


def mcse_targets():
    return sorted(line.get_ydata()[0] for line in panels()[1].lines if line.get_label() == "target")


def test_a_broadcast_target_is_drawn_for_the_chosen_elements():
    data = {"b": arma((2, 100, 2, 3))}
    rule = mt.StopRule(mcse={"b": [0.1, 0.2, 0.3]})
    mt.plot_convergence(data, stop=rule)
    assert mcse_targets() == [0.1, 0.2, 0.3]
    for source in (data, fed(mt.Monitor(), data)):
        mt.plot_convergence(source, stop=rule, coords={"b_dim_1": [2]})
        assert mcse_targets() == [0.3]
    with pytest.raises(ValueError, match=r"has shape \(2,\)"):
        mt.plot_convergence(data, stop=mt.StopRule(mcse={"b": [0.1, 0.2]}))


@pytest.mark.parametrize(("reason", "name"), [("gave_up", "gave up"), ("new_one", "new one")])
def test_any_ending_is_drawn(reason, name):
    result = emcee_run()
    result["tavc"].attrs["stopped_by"] = reason
    mt.plot_convergence(result)
    assert drawn(name)[0, 0] == result["tavc"]["draws"][-1]


@pytest.mark.parametrize("marked", [True, False])
def test_a_thinned_run_keeps_its_history_but_a_cut_one_is_replayed(marked):
    result = emcee_run()
    total = int(result["tavc"]["draws"][-1])
    tree = xr.DataTree.from_dict(
        {
            "posterior": group_of(result, "posterior").isel(draw=slice(None, None, 2)),
            "tavc": group_of(result, "tavc").assign_attrs(thin=2 if marked else 1),
        }
    )
    mt.plot_convergence(tree)
    assert drawn("a")[0, -1] == pytest.approx(total if marked else total / 2, abs=8)


def test_a_monitor_names_the_element_that_overflows():
    monitor = fed(mt.Monitor(), {"b": arma((1, 300, 2)) * [1, 1e200]})
    with pytest.warns(mt.TAVCWarning, match=r"^'b\[1\]': a spread"):
        mt.plot_convergence(monitor, "mean")
    assert panels()[1].get_title() == "b\n1 (spread too large)"


def test_a_group_without_fault_codes_names_an_overflow():
    group = group_of(emcee_run(), "tavc").drop_vars("fault", errors="ignore").copy(deep=True)
    for name in ("sd", "mcse_mean", "history_mcse", "history_ess"):
        group[name].loc[{"parameter": "a"}] = np.nan
    with pytest.warns(mt.TAVCWarning, match="^'a': a spread"):
        mt.plot_convergence(xr.DataTree.from_dict({"tavc": group}), "mean")
    assert panels()[0].get_title() == "a (spread too large)"


@pytest.mark.parametrize(("plot", "scalars"), [("ar", 13), ("tavc", 16), ("tavc", 40)])
@pytest.mark.parametrize("backend", ["matplotlib", "bokeh", "plotly"][: 3 if NEW_ARVIZ else 1])
def test_figures_fit_a_screen(plot, scalars, backend):
    result = PLOTS[plot](arma((2, 100, scalars)), backend=backend)
    if backend == "matplotlib":
        width, height = 100 * pyplot.gcf().get_size_inches()
    elif backend == "plotly":
        layout = result.viz["figure"].item().layout
        width = layout.width
        height = layout.height
    else:
        cells = result.viz["figure"].item().children
        width = sum(figure.width for figure, row, _ in cells if row == 0)
        height = sum(figure.height for figure, _, column in cells if column == 0)
    assert width <= 1366
    assert height <= 800


@pytest.mark.parametrize("plot", PLOTS.values(), ids=PLOTS)
def test_too_many_scalars_show_the_worst(plot):
    draws = arma((2, 200, 200))
    draws[..., 137] = arma((2, 200), [0.95])
    with (
        az.rc_context({"plot.max_subplots": 6}),
        pytest.warns(mt.TAVCWarning, match="of 200 scalars"),
    ):
        plot({"b": draws})
    assert len(panels()) == 6
    assert panels()[0].get_title().startswith("b\n137")


@pytest.mark.parametrize("plot", PLOTS.values(), ids=PLOTS)
@pytest.mark.parametrize("backend", ["matplotlib", "bokeh", "plotly"][: 3 if NEW_ARVIZ else 1])
def test_degenerate_scalars_and_odd_names_on_every_backend(plot, backend):
    data = xr.Dataset({"$a_$ <b>": DATA["mu"], "c": 0 * DATA["mu"], "n": np.nan * DATA["mu"]})
    with pytest.warns(mt.TAVCWarning, match="'c': constant") as caught:
        result = plot(data, backend=backend)
    assert [w.category for w in caught].count(mt.TAVCWarning) == 1
    if backend == "matplotlib":
        pyplot.gcf().canvas.draw()
        titles = [axes.get_title() for axes in panels()]
        name = r"\$a_\$ <b>"
    elif backend == "bokeh":
        titles = [p.title.text for p in result.viz["plot"].values]
        name = "$a_$ <b>"
    else:
        notes = result.viz["figure"].item().layout.annotations
        titles, name = [note.text for note in notes if note.text.strip()], "&#36;a_&#36; &lt;b&gt;"
    assert titles[0].startswith(name)
    assert titles[-1] == "n (not finite)"


@pytest.mark.skipif(not NEW_ARVIZ, reason="needs ArviZ 1")
def test_the_other_backends_get_the_same_numbers():
    expected = stattools.acf(MU[1], nlags=5)
    figure = mt.plot_acf(MU, 5, backend="plotly").viz["figure"].item()
    assert_allclose(next(figure.select_traces({"name": "chain 1"})).y, expected)
    figure = mt.plot_acf(MU, 5, backend="bokeh").viz["plot"].item()
    assert_allclose(figure.select_one({"name": "chain 1"}).data_source.data["y"], expected)


def test_arviz_labellers_apply():
    labels = pytest.importorskip("arviz_base.labels" if NEW_ARVIZ else "arviz.labels")
    mt.plot_tavc(DATA, labeller=labels.DimCoordLabeller(), coords={"school": ["C"]})
    assert panels()[1].get_title() == "theta\nschool: C"
