"""A statistic's results as a table."""

import pandas as pd

from mcmc_tavc.data.draws import Draws
from mcmc_tavc.data.layout import table
from mcmc_tavc.engine.statistic import Columns


def as_table(draws: Draws, results: list[Columns], by_chain: bool = False) -> pd.DataFrame:
    """Lay results out with a row per scalar, or per scalar and chain."""
    if not by_chain:
        return table([variable.layout for variable in draws.variables], results)
    frames = []
    for variable, columns in zip(draws.variables, results, strict=True):
        index = pd.MultiIndex.from_product(
            [variable.layout.labels(), list(variable.chain_names)], names=["parameter", "chain"]
        )
        values = {key: column.T.ravel() for key, column in columns.items() if key != "faults"}
        frames.append(pd.DataFrame(values, index=index))
    return pd.concat(frames)
