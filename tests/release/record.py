"""Record what a release offers and stores, for the tests that hold later ones to it.

With that release installed, run ``python -m tests.release.record FOLDER``. Use the oldest Python
and libraries that the tests run with, because these cannot read every pickle of newer ones.

This file records c56a654. The earlier releases have fewer features, and so fewer files.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import pickle
import re
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import mcmc_tavc as mt
from mcmc_tavc.cli.main import main

COMMANDS = ("summary", "diagnose", "watch", "demo")
LABELS = {"dims": {"v": ["side"]}, "coords": {"side": ["left", "right"]}}
EVERY_RULE_ARGUMENT = {
    "ess": 400,
    "mcse": 0.5,
    "rel_half_width": 0.1,
    "rhat": 1.05,
    "min_draws": 120,
    "max_time": 60,
    "ess_of": ["mean", "tail"],
    "max_divergent": 0.02,
    "give_up": True,
}


def sawtooth(start, stop):
    """Two chains of draws that no random generator can change."""
    t = np.arange(start, stop) + np.c_[[0, 1000]]
    return {"mu": t * t % 101 / 10, "v": np.stack([t % 17, t * t % 13], axis=-1)}


def feed(monitor, start, stop):
    for chain in range(2):
        monitor.extend(chain, {name: x[chain] for name, x in sawtooth(start, stop).items()})
    return monitor


def arguments(function):
    parameters = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, "" if p.default is p.empty else repr(p.default)] for p in parameters
    ]


def signatures():
    found = {}
    for name in mt.__all__:
        value = getattr(mt, name)
        if name != "TAVCWarning":
            found[name] = arguments(value)
        if inspect.isclass(value) and name != "TAVCWarning":
            for member, method in inspect.getmembers(value):
                if not member.startswith("_"):
                    found[f"{name}.{member}"] = arguments(method) if callable(method) else []
    return found


def fields(result):
    names = result._fields if isinstance(result, tuple) else vars(result)
    if dataclasses.is_dataclass(result):
        names = [field.name for field in dataclasses.fields(result)]
    return [name for name in names if not name.startswith("_")]


def results():
    """Give the columns, or the attributes, of each kind of result."""
    x = {"x": np.random.default_rng(0).normal(size=(2, 500))}
    monitor = feed(mt.Monitor(stop=mt.StopRule(ess=400)), 0, 150)
    keeping = feed(mt.Monitor(keep=100), 0, 150)
    fit = mt.whittle(x, mt.ARMA(1, 0))
    diagnosis = mt.diagnose(x)
    found = {
        "summary": list(mt.summary(x)),
        "ar_diagnostics": list(mt.ar_diagnostics(x)),
        "long_memory": list(mt.long_memory(x)),
        "ljung_box": fields(mt.ljung_box(x)),
        "fit_ar": fields(mt.fit_ar(x)),
        "whittle": fields(fit),
        "whittle.summary": list(fit.summary()),
        "durbin_levinson": fields(mt.durbin_levinson([2, 1])),
        "diagnose": fields(diagnosis),
        "diagnose.findings": list(diagnosis.findings),
        "diagnose.summary": list(diagnosis.summary),
        "mcse_of": fields(mt.mcse_of(lambda means: means["x"], x)),
        "Monitor.summary": list(monitor.summary()),
        "Monitor.summary with keep": list(keeping.summary()),
        "Monitor.history": list(monitor.history),
        "Monitor.status": fields(monitor.status),
        "Monitor.status.worst": fields(monitor.status.worst[0]),
    }
    for name in ("geweke", "heidelberger_welch", "raftery_lewis", "gelman_rubin"):
        with warnings.catch_warnings(action="ignore", category=mt.TAVCWarning):
            found[name] = list(getattr(mt, name)(x))
    return found


def flags(command):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([command, "--help"])
    return sorted(set(re.findall(r"(?:^  |, )(--?[a-z][\w-]*)", text.getvalue(), re.M)))


def write_pickles(folder, values):
    for name, value in values.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))


def store_monitors(folder):
    rule = mt.StopRule(ess=400, mcse={"mu": 0.5}, max_time=1e9)
    recursive = mt.RecursiveTAVC(2)
    recursive.extend(sawtooth(0, 150)["v"][0])
    monitors = {
        estimator: feed(mt.Monitor(None, estimator, rule, 2, **LABELS), 0, 150)
        for estimator in ("multiscale", "wu")
    }
    monitors["keep"] = feed(mt.Monitor(chains=2, keep=100, **LABELS), 0, 150)
    for name, monitor in monitors.items():
        monitor.save(folder / f"checkpoint_v3_{name}.nc")
    others = {
        "empty": mt.Monitor(["mu"], stop=rule),
        "rule": rule,
        "full_rule": mt.StopRule(**EVERY_RULE_ARGUMENT),
        "status": monitors["wu"].status,
        "recursive": recursive,
    }
    write_pickles(folder, monitors | others)


def store_faulty_monitors(folder):
    """Store monitors that saw a fault, which only their detectors' state can still tell."""
    for fault in ("stuck", "copied"):
        draws = np.random.default_rng(0).normal(size=(2, 1000))
        if fault == "stuck":
            draws[1, 300:] = draws[1, 300]
        else:
            draws[1, 100:] = draws[0, :900]
        monitor = mt.Monitor(stop=mt.StopRule(ess=100), chains=2)
        for chain in range(2):
            monitor.extend(chain, {"mu": draws[chain]}, divergences=chain)
        monitor.save(folder / f"checkpoint_v3_{fault}.nc")
        write_pickles(folder, {fault: monitor})


def public_values(result):
    """Give a result's content in types that are not ours."""
    if isinstance(result, pd.DataFrame):
        return {"table": pd.DataFrame(result)}
    values = {name: getattr(result, name) for name in fields(result)}
    for name, value in values.items():
        if isinstance(value, pd.DataFrame):
            values[name] = pd.DataFrame(value)
        elif name == "model":
            values[name] = repr(value)
    return values


def store_results(folder):
    """Pickle each kind of result, beside its content and the text that it printed."""
    rng = np.random.default_rng(0)
    x = {"x": rng.normal(size=(2, 150))}
    counts = {"n": rng.poisson(3, size=(1, 150))}
    made = {
        "summary": mt.summary(x),
        "whittle": mt.whittle(x, mt.ARMA(1, 0)),
        "bcmde": mt.bcmde(x, mt.ARFIMA(0, 0)),
        "ecf": mt.ecf(counts, mt.PoissonAR()),
        "fit_ar": mt.fit_ar(x, 1),
        "ljung_box": mt.ljung_box(x),
        "durbin_levinson": mt.durbin_levinson([2, 1]),
    }
    if hasattr(mt, "diagnose"):
        made["diagnose"] = mt.diagnose(x | {"apart": rng.normal([[0], [9]], size=(2, 150))})
        made["mcse_of"] = mt.mcse_of(lambda means: np.exp(means["x"]), x)
        made["summary_part"] = mt.summary(x, kind="stats")
    stored = {name: (result, public_values(result), repr(result)) for name, result in made.items()}
    write_pickles(folder, {"results": stored})


def pymc_model():
    import pymc as pm

    with pm.Model() as model:
        pm.Normal("mu")
    return model


def sample_pymc(**settings):
    options = {"tune": 100, "chains": 2, "cores": 2, "quiet": True, "progressbar": False}
    return mt.sample(model=pymc_model(), **options, **settings)


def sample_numpyro(**settings):
    import numpyro

    def model():
        numpyro.sample("mu", numpyro.distributions.Normal())

    return mt.sample_numpyro(model, **{"tune": 100, "chains": 2, "progressbar": False} | settings)


def sample_blackjax(**settings):
    import blackjax
    import jax

    mala = blackjax.mala(lambda x: -0.5 * x["mu"] ** 2, step_size=0.8)
    states = jax.vmap(mala.init)({"mu": np.array([-1.0, 1.0])})
    return mt.sample_blackjax(mala, states, progressbar=False, **settings)


def sample_nutpie(**settings):
    options = {"chains": 2, "quiet": True, "progressbar": False, "nuts_sampler": "nutpie"}
    return mt.sample(model=pymc_model(), **options | settings)


def sample_cmdstan(**settings):
    from tests.stan_program import DATA, PROGRAM

    return mt.sample_cmdstan(PROGRAM, DATA, chains=2, progressbar=False, **settings)


# Each saved run, by the name of its folder: the call that made it, and its further arguments.
SAVED_RUNS = {
    "pymc": (sample_pymc, {}),
    "pymc_thinned": (sample_pymc, {"keep": 40}),
    "pymc_auto": (sample_nutpie, {"tune": "auto", "nuts_sampler": "pymc"}),
    "nutpie": (sample_nutpie, {"tune": 100}),
    "nutpie_auto": (sample_nutpie, {"tune": "auto"}),
    "numpyro": (sample_numpyro, {}),
    "numpyro_auto": (sample_numpyro, {"tune": "auto"}),
    "blackjax": (sample_blackjax, {}),
    "cmdstan_auto": (sample_cmdstan, {"tune": "auto"}),
}


def store_saved_runs(folder):
    for name, (sample, settings) in SAVED_RUNS.items():
        sample(draws=60, checkpoint=folder / f"saved_{name}", random_seed=1, **settings)
        (folder / f"saved_{name}" / "run.lock").unlink()


def store_runs(folder):
    import pymc as pm

    callback = mt.TAVCCallback(stop=mt.StopRule(ess=200), chains=2, cores=1)
    options = {"tune": 100, "chains": 2, "cores": 1, "random_seed": 1, "quiet": True}
    drawn = pm.sample(5000, callback=callback, model=pymc_model(), **options)
    write_pickles(folder, {"callback": callback, "callback_draws": drawn.posterior["mu"].values})

    runs = {
        "result": sample_pymc(stop=mt.StopRule(ess=200), random_seed=1),
        "result_thinned": sample_pymc(draws=301, keep=100, random_seed=1),
        "result_auto": sample_nutpie(ess=200, tune="auto", random_seed=1),
        "result_numpyro": sample_numpyro(draws=150, random_seed=1),
        "result_blackjax": sample_blackjax(draws=301, keep=100, random_seed=1),
    }
    for name, result in runs.items():
        result.to_netcdf(folder / f"{name}.nc")


if __name__ == "__main__":
    target = Path(sys.argv[1])
    offered = {
        "signatures": signatures(),
        "results": results(),
        "flags": {command: flags(command) for command in COMMANDS},
    }
    lines = [
        f" {json.dumps(part)}: {{\n"
        + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        + "\n }"
        for part, entries in offered.items()
    ]
    (target / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    store_monitors(target)
    store_faulty_monitors(target)
    store_results(target)
    store_runs(target)
    store_saved_runs(target)
