from tests.samplers import adapters
from tests.samplers.contract import AdapterContract, KeepContract, ResumeContract


class TestParallel(AdapterContract, KeepContract, ResumeContract):
    run = staticmethod(adapters.pymc)


class TestInTurn(AdapterContract, KeepContract, ResumeContract):
    run = staticmethod(adapters.pymc_in_turn)


class TestNutpie(AdapterContract, ResumeContract):
    run = staticmethod(adapters.nutpie)


class TestStopWhen(AdapterContract):
    run = staticmethod(adapters.stop_when)
