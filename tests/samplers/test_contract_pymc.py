from tests.samplers import adapters
from tests.samplers.contract import (
    AdapterContract,
    CheckpointContract,
    EveryContract,
    KeepContract,
    KillContract,
    ResumeContract,
    ThinnedCheckpointContract,
    VerdictContract,
)


class TestParallel(EveryContract, KillContract):
    options = tuple(
        {"step": None, "nuts_sampler": "pymc", "tune": 300} | each
        for each in ({"tune": "auto"}, {"init": "jitter+adapt_full"}, {"step_scale": 0.1}, {})
    )
    run = staticmethod(adapters.pymc)
    run_flawed = staticmethod(adapters.flawed_pymc)


class TestInTurn(
    ThinnedCheckpointContract, AdapterContract, KeepContract, ResumeContract, CheckpointContract
):
    run = staticmethod(adapters.pymc_in_turn)


class TestNutpie(
    AdapterContract, ResumeContract, CheckpointContract, VerdictContract, KillContract
):
    options = ({"tune": "auto"}, {"tune": 200, "target_accept": 0.9})
    run = staticmethod(adapters.nutpie)
    run_flawed = staticmethod(adapters.flawed_nutpie)

    def test_a_kill_in_tuning_and_another_in_sampling(self, option, tmp_path):
        slow = option | {"model": adapters.slow_model()}
        super().test_a_kill_in_tuning_and_another_in_sampling(slow, tmp_path)


class TestStopWhen(AdapterContract, KeepContract, ResumeContract, CheckpointContract):
    run = staticmethod(adapters.stop_when)
