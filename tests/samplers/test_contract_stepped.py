from tests.samplers import adapters
from tests.samplers.contract import (
    AdapterContract,
    CheckpointContract,
    KeepContract,
    ResumeContract,
    ThinnedCheckpointContract,
)


class TestEmcee(
    ThinnedCheckpointContract, AdapterContract, KeepContract, ResumeContract, CheckpointContract
):
    run = staticmethod(adapters.emcee)


class TestBlackJAX(
    ThinnedCheckpointContract, AdapterContract, KeepContract, ResumeContract, CheckpointContract
):
    run = staticmethod(adapters.blackjax)


class TestNumPyro(AdapterContract, KeepContract, ResumeContract, CheckpointContract):
    run = staticmethod(adapters.numpyro)
