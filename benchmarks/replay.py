"""Stored chains, handed to the controller as a sampler would hand them."""

import numpy as np

from mcmc_tavc.monitor.settings import new_state
from mcmc_tavc.run.controller import Controller
from mcmc_tavc.run.orders import InTurn, Together
from mcmc_tavc.run.settings import RunSettings
from mcmc_tavc.run.source import ChainProgress, DrawBlock
from mcmc_tavc.run.storage import StoredBySource


class Replay:
    def __init__(self, draws, diverging):
        self.draws = draws
        self.lengths = [0] * len(draws)
        self.diverging = np.zeros(draws.shape[:2], bool) if diverging is None else diverging

    def progress(self):
        return [ChainProgress(chain, length) for chain, length in enumerate(self.lengths)]

    def read(self, rows):
        return {
            chain: DrawBlock(
                {"x": self.draws[chain, own]}, {"diverging": self.diverging[chain, own]}
            )
            for chain, own in rows.items()
        }


def replayed(draws, rule, in_turn=False, diverging=None, cap=None, progressbar=False):
    """Run a rule on draws (chain, draw, ...), whose length is the cap, and give the outcome."""
    source = Replay(draws, diverging)
    chains = len(draws)
    state = new_state(None, "multiscale", rule, chains)
    settings = RunSettings(state, cap or draws.shape[1], progressbar=progressbar)
    order = InTurn(chains) if in_turn else Together()
    with Controller(settings, source, order, StoredBySource(settings, source)) as controller:
        while controller.stop_length is None:
            running = 1 if in_turn else chains
            source.lengths[:running] = [controller.due] * running
            controller.update()
        source.lengths = [controller.stop_length] * chains
    return controller.outcome
