from tests.samplers import adapters
from tests.samplers.contract import AdapterContract, KeepContract, ResumeContract


class TestEmcee(AdapterContract, KeepContract, ResumeContract):
    run = staticmethod(adapters.emcee)


class TestBlackJAX(AdapterContract, KeepContract, ResumeContract):
    run = staticmethod(adapters.blackjax)


class TestNumPyro(AdapterContract, KeepContract, ResumeContract):
    run = staticmethod(adapters.numpyro)
