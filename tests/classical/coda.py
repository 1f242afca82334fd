"""The seeded series of these tests, and what R's coda makes of it.

To write coda.csv anew, with R and coda installed: python -m tests.classical.coda
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from tests.support import arma

HERE = Path(__file__).parent


def series():
    """Give (3 chains, 997 draws, 4 scalars): fast, slow, skewed, and with a transient."""
    shape = (3, 997)
    fast = 5 + arma(shape, [-0.3], seed=1)
    slow = arma(shape, [0.6, 0.25], [0.4], seed=2)
    skewed = np.exp(0.3 * arma(shape, [0.7], seed=3) + 0.1 * fast)
    transient = np.array([[0.6], [1.5], [3]]) * np.exp(-np.arange(997) / 150)
    settling = 1 / (1 + np.exp(2 - 0.3 * (arma(shape, [0.4], seed=4) + transient)))
    return np.stack([fast, slow, skewed, settling], axis=-1)


def coda_values(call, quantity):
    """Give coda's values in the order (chain, scalar)."""
    table = pd.read_csv(HERE / "coda.csv", index_col=["call", "quantity"]).sort_index()
    return np.array(table.loc[(call, quantity), "values"].replace("NA", "nan").split(), float)


def by_chain(column):
    """Put a column with the index (parameter, chain) in that order."""
    return column.to_numpy(float).reshape(4, 3).T.ravel()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(f"{folder}/series.txt", series().reshape(-1, 4))
        script = HERE / "coda.R"
        results = HERE / "coda.csv"
        subprocess.run(["Rscript", script, f"{folder}/series.txt", results], check=True)
