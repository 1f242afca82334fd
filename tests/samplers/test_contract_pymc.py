from tests.samplers import adapters
from tests.samplers.contract import (
    AdapterContract,
    CheckpointContract,
    EveryContract,
    KeepContract,
    ResumeContract,
    ThinnedCheckpointContract,
    VerdictContract,
)


class TestParallel(EveryContract):
    run = staticmethod(adapters.pymc)
    run_flawed = staticmethod(adapters.flawed_pymc)


class TestInTurn(
    ThinnedCheckpointContract, AdapterContract, KeepContract, ResumeContract, CheckpointContract
):
    run = staticmethod(adapters.pymc_in_turn)


class TestNutpie(AdapterContract, ResumeContract, CheckpointContract, VerdictContract):
    run = staticmethod(adapters.nutpie)
    run_flawed = staticmethod(adapters.flawed_nutpie)


class TestStopWhen(AdapterContract, KeepContract, ResumeContract, CheckpointContract):
    run = staticmethod(adapters.stop_when)
