"""Record what a release offers and stores, for the tests that hold later ones to it.

With that release installed, run ``python tests/release/record.py FOLDER``.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import pickle
import re
import sys
from pathlib import Path

import numpy as np

import mcmc_tavc as mt
from mcmc_tavc.cli.main import main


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
    fit = mt.whittle(x, mt.ARMA(1, 0))
    return {
        "summary": list(mt.summary(x)),
        "ar_diagnostics": list(mt.ar_diagnostics(x)),
        "long_memory": list(mt.long_memory(x)),
        "ljung_box": fields(mt.ljung_box(x)),
        "fit_ar": fields(mt.fit_ar(x)),
        "whittle": fields(fit),
        "whittle.summary": list(fit.summary()),
        "durbin_levinson": fields(mt.durbin_levinson([2, 1])),
        "Monitor.summary": list(monitor.summary()),
        "Monitor.history": list(monitor.history),
        "Monitor.status": fields(monitor.status),
        "Monitor.status.worst": fields(monitor.status.worst[0]),
    }


def flags(command):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([command, "--help"])
    return sorted(set(re.findall(r"^  (--[\w-]+)", text.getvalue(), re.M)))


def store(folder):
    import pymc as pm

    rule = mt.StopRule(ess=400, mcse={"mu": 0.5}, max_time=1e9)
    labels = {"dims": {"v": ["side"]}, "coords": {"side": ["left", "right"]}}
    recursive = mt.RecursiveTAVC(2)
    recursive.extend(sawtooth(0, 150)["v"][0])
    callback = mt.TAVCCallback(stop=mt.StopRule(ess=200), chains=2, cores=1)
    with pm.Model():
        pm.Normal("mu")
        options = {"tune": 100, "chains": 2, "cores": 1, "random_seed": 1, "quiet": True}
        drawn = pm.sample(5000, callback=callback, **options).posterior["mu"].values
        mt.sample(stop=mt.StopRule(ess=200), **options).to_netcdf(folder / "result.nc")
    monitors = {
        estimator: feed(mt.Monitor(None, estimator, rule, 2, **labels), 0, 150)
        for estimator in ("multiscale", "wu")
    }
    monitors["wu"].save(folder / "checkpoint_v1_labelled.nc")
    stored = {
        **monitors,
        "empty": mt.Monitor(["mu"], stop=rule),
        "rule": rule,
        "status": monitors["wu"].status,
        "recursive": recursive,
        "callback": callback,
        "callback_draws": drawn,
    }
    for name, value in stored.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))


if __name__ == "__main__":
    target = Path(sys.argv[1])
    offered = {
        "signatures": signatures(),
        "results": results(),
        "flags": {command: flags(command) for command in ("summary", "watch", "demo")},
    }
    lines = [
        f" {json.dumps(part)}: {{\n"
        + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        + "\n }"
        for part, entries in offered.items()
    ]
    (target / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    store(target)
