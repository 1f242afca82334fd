"""`summary` and `diagnose` take what `read_draws` takes, with the sampler's statistics."""

import numpy as np
import pandas as pd
import pytest

import mcmc_tavc as mt
from mcmc_tavc.cli.main import main
from tests.support import arma

DRAWS = arma((4, 500))
FRAME = pd.DataFrame(
    {
        "chain": np.repeat(np.arange(4), 500),
        "draw": np.tile(np.arange(500), 4),
        "mu": DRAWS.ravel(),
        "divergent__": (np.arange(2000) % 20 == 0).astype(int),
    }
)


@pytest.mark.parametrize("form", ["wide", "long", "path", "paths"])
def test_tables_and_files_are_read_with_their_statistics(form, tmp_path):
    paths = [tmp_path / f"{name}.csv" for name in ("all", "first", "second")]
    for path, rows in zip(paths, (FRAME, FRAME[:1000], FRAME[1000:]), strict=True):
        rows.to_csv(path, index=False)
    long = FRAME.melt(["chain", "draw"])
    given = {"wide": FRAME, "long": long, "path": str(paths[0]), "paths": paths[1:]}[form]
    table = mt.summary(given)
    assert list(table.index) == ["mu"]
    assert table["mean"].item() == pytest.approx(DRAWS.mean())
    assert table["reason"].item() == "many divergences"
    assert mt.diagnose(given).findings[["check", "value"]].values.tolist() == [["divergences", 100]]


def test_the_command_summary_sees_the_statistics_too(tmp_path, capsys):
    FRAME.to_csv(tmp_path / "run.csv", index=False)
    assert main(["summary", str(tmp_path / "run.csv")]) == 0
    assert "many divergences" in capsys.readouterr().out


def test_the_axes_of_an_array_file_can_be_named(tmp_path):
    np.save(tmp_path / "walkers.npy", DRAWS.T)
    table = mt.summary(tmp_path / "walkers.npy", chain_axis=1, draw_axis=0)
    assert table["r_hat"].item() == pytest.approx(mt.rhat(DRAWS))
