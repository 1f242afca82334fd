import io
import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mcmc_tavc as mt
from mcmc_tavc.cli.formats import print_summary
from mcmc_tavc.cli.main import main
from tests.support import dataset, fed

DATA = dataset()


@pytest.fixture
def run(tmp_path, capsys):
    DATA.to_netcdf(tmp_path / "draws.nc", engine="h5netcdf")

    def run(*arguments):
        assert main(["summary", str(tmp_path / "draws.nc"), *arguments]) == 0
        return capsys.readouterr().out

    return run


def test_csv_and_json_hold_every_column_with_all_its_digits(run):
    expected = mt.summary(DATA, ci_prob=0.9, ci_kind="hdi", estimator="geyer")
    settings = "--ci-prob", "0.9", "--ci-kind", "hdi", "--estimator", "geyer", "--format"
    csv = pd.read_csv(io.StringIO(run(*settings, "csv")), index_col=0, keep_default_na=False)
    rows = pd.DataFrame(json.loads(run(*settings, "json"))).set_index("parameter")
    for found in (csv, rows):
        pd.testing.assert_frame_equal(found, pd.DataFrame(expected), check_names=False)


@pytest.mark.parametrize("kind", ["all", "stats", "diagnostics_median"])
def test_the_command_rounds_as_print_does(run, kind):
    printed = str(mt.summary(DATA, kind)).split()
    assert run("--kind", kind).split() == ["parameter", *printed]
    first_row = run("--kind", kind, "--format", "markdown").splitlines()[2].split()
    assert first_row[1::2][:2] == printed[printed.index("mu") :][:2]


@pytest.mark.parametrize("style", ["table", "markdown"])
def test_a_monitors_summary_prints_too(style, capsys):
    table = fed(mt.Monitor(), {"mu": DATA["mu"].values[:, :40]}).summary()
    print_summary(table, style)
    header, *rows = capsys.readouterr().out.replace("|", " ").splitlines()
    assert header.split()[:6] == ["parameter", "mean", "sd", "mcse_mean", "ess_mean", "r_hat"]
    row = next(row for row in rows if "mu" in row).split()
    assert_allclose(float(row[3]), table["mcse_mean"], rtol=0.05)
    assert row[-1] in ("*", "no")
