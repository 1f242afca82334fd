from tests.samplers import adapters
from tests.samplers.contract import (
    AdapterContract,
    CheckpointContract,
    KeepContract,
    ResumeContract,
    ThinnedCheckpointContract,
)


class TestParallel(
    ThinnedCheckpointContract, AdapterContract, KeepContract, ResumeContract, CheckpointContract
):
    run = staticmethod(adapters.pymc)


class TestInTurn(
    ThinnedCheckpointContract, AdapterContract, KeepContract, ResumeContract, CheckpointContract
):
    run = staticmethod(adapters.pymc_in_turn)


class TestNutpie(AdapterContract, ResumeContract, CheckpointContract):
    run = staticmethod(adapters.nutpie)


class TestStopWhen(AdapterContract, KeepContract, ResumeContract, CheckpointContract):
    run = staticmethod(adapters.stop_when)
