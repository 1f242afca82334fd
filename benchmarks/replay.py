"""Stored chains, handed to the controller as a sampler would hand them."""

import numpy as np

from mcmc_tavc.run.controller import Controller
from mcmc_tavc.run.orders import InTurn, Together
from mcmc_tavc.run.settings import sampling_settings
from mcmc_tavc.run.source import ChainProgress, DrawBlock
from mcmc_tavc.run.storage import StoredByController, StoredBySource


class Replay:
    """A source of variables and statistics, each an array (chain, draw, ...)."""

    def __init__(self, variables, stats):
        self.variables = variables
        self.stats = stats
        self.chains, self.most_draws = next(iter(variables.values())).shape[:2]
        self.lengths = [0] * self.chains

    def progress(self):
        return [ChainProgress(chain, length) for chain, length in enumerate(self.lengths)]

    def last_state(self):
        return {}

    def read(self, rows):
        return {
            chain: DrawBlock(
                {name: values[chain, own] for name, values in self.variables.items()},
                {name: values[chain, own] for name, values in self.stats.items()},
            )
            for chain, own in rows.items()
        }


def replayed(
    draws, rule, in_turn=False, diverging=None, cap=None, progressbar=False, stats=None, keep=None
):
    """Run a rule on draws (chain, draw, ...) or a dict of them, and give the outcome.

    Their length is the cap, unless another is given.
    """
    stats = dict(stats or {})
    if diverging is not None:
        stats["diverging"] = diverging
    source = Replay({"x": draws} if isinstance(draws, np.ndarray) else draws, stats)
    settings = sampling_settings(
        "",
        stop=rule,
        draws=cap or source.most_draws,
        chains=source.chains,
        monitor_vars=None,
        estimator="multiscale",
        progressbar=progressbar,
        keep=keep,
        resume=None,
    )
    order = InTurn(source.chains) if in_turn else Together()
    storage = StoredBySource(settings, source) if keep is None else StoredByController(settings)
    with Controller(settings, source, order, storage) as controller:
        while controller.stop_length is None:
            running = 1 if in_turn else source.chains
            source.lengths[:running] = [controller.due] * running
            controller.update()
        source.lengths = [controller.stop_length] * source.chains
    return controller.outcome
