import pymc as pm
import pytest

from tests.samplers.seeds import SEED

pytest.register_assert_rewrite("tests.samplers.contract")


@pytest.fixture(scope="session")
def model():
    with pm.Model(coords={"side": ["left", "right"]}) as built:
        # Its logarithm is nearly normal, so NUTS does not diverge after a short tuning.
        sigma = pm.Gamma("sigma", 20, 20)
        z = pm.Normal("z", dims="side")
        pm.Deterministic("theta", sigma * z, dims="side")
        pm.Normal("y", sigma, pm.Data("noise", 1.0), observed=[0.5, 1.5])
    return built


@pytest.fixture(scope="session")
def nuts(model):
    """One compiled step for many runs, which PyMC resets each time."""
    step = pm.NUTS(model=model)
    fresh = step.sampling_state

    def arguments(**more):
        step.sampling_state = fresh
        quick = {"tune": 100, "random_seed": SEED, "compute_convergence_checks": False}
        return {"model": model, "step": step, "progressbar": False, **quick, **more}

    return arguments


def pytest_generate_tests(metafunc):
    if "option" in metafunc.fixturenames and hasattr(metafunc.cls, "options"):
        metafunc.parametrize("option", metafunc.cls.options)
