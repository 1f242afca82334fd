"""`watch --burn-in auto` on a file that has more rows than are kept."""

import json

import numpy as np
import pandas as pd

from tests.support import arma


def test_a_burn_in_found_in_thinned_rows_is_counted_in_all_rows(run, tmp_path):
    # The chain starts 30 sd away and arrives after about 1,000 rows. Its true mean is 0.
    values = arma((1, 12_000))[0] + 30 * np.exp(-np.arange(12_000) / 200)
    path = tmp_path / "table.csv"
    pd.DataFrame({"mu": values}).to_csv(path, index=False)
    options = ("--ess", 200, "--keep", 1000, "--burn-in", "auto", "--timeout", 1e-9)
    _, out, _ = run("watch", path, *options, "--format", "json")
    (row,) = json.loads(out)
    assert abs(row["mean"]) < 0.05
    assert abs(row["sd"] - 1) < 0.05
