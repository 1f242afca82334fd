from tests.samplers import adapters
from tests.samplers.contract import (
    AdapterContract,
    CheckpointContract,
    EveryContract,
    KeepContract,
    KillContract,
    ResumeContract,
    VerdictContract,
)


class TestEmcee(EveryContract, KillContract):
    run = staticmethod(adapters.emcee)
    run_flawed = staticmethod(adapters.flawed_emcee)


class TestBlackJAX(EveryContract):
    run = staticmethod(adapters.blackjax)
    run_flawed = staticmethod(adapters.flawed_blackjax)


class TestNumPyro(
    AdapterContract, KeepContract, ResumeContract, CheckpointContract, VerdictContract, KillContract
):
    options = ({"tune": 200}, {"tune": "auto"})
    run = staticmethod(adapters.numpyro)
    run_flawed = staticmethod(adapters.flawed_numpyro)
