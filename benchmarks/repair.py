"""What rewriting a hierarchy gains, against both hand-written forms, and whether it stays right.

Every run is kept in benchmarks/cache/repair. After a change of the method, pass --redo with the
arms that it affects. Each model is compiled once for all seeds, and every wall time includes that.
"""

import argparse
import json
import logging
import os
import subprocess
import sys
import time
import warnings
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import nutpie
import pymc as pm
from common import geometric_mean, print_table
from hierarchies import HALF_OF, HIERARCHIES, NumPyroWriter, PyMCWriter

import mcmc_tavc as mt

CACHE = Path(__file__).parent / "cache" / "repair"
# The last release that does not rewrite a model.
RELEASE = "c56a654"
# Each arm's way to sample, and whether its model is written centred.
ARMS = {
    "ours": ("nutpie", True),
    "ours_non_centred": ("nutpie", False),
    "ours_pymc": ("pymc", True),
    "ours_numpyro": ("numpyro", True),
    "released_centred": ("nutpie", True),
    "released_non_centred": ("nutpie", False),
    "plain_centred": ("pm.sample", True),
    "plain_non_centred": ("pm.sample", False),
    "loc_scale_reparam": ("LocScaleReparam", True),
}
CAP = 5000
WRONG_Z = 4
compile_for_nutpie = nutpie.compile_pymc_model


@cache
def written(name, centred):
    writer = PyMCWriter(centred)
    with pm.Model() as model:
        HIERARCHIES[name](writer)
    return model, writer.scales


@cache
def compiled(model):
    start = time.perf_counter()
    return compile_for_nutpie(model), time.perf_counter() - start


def figures(name, result):
    """Give the mean and MCSE of every scalar that all arms have, and the lowest ESS."""
    model, scales = written(name, True)
    names = [rv.name for rv in model.free_RVs if not rv.name.endswith("_factor")]
    table = mt.summary(result, var_names=list(dict.fromkeys(names + scales)))
    return table[["mean", "mcse_mean"]].T.to_dict("list"), table[["ess_bulk", "ess_tail"]].min(None)


def truth(name):
    """Take a long run with small steps of each hand-written form, and trust the sounder one."""
    runs = []
    for centred in (False, True):
        options = {"draws": 8000, "tune": 1000, "chains": 4, "target_accept": 0.95, "seed": 0}
        result = nutpie.sample(
            compiled(written(name, centred)[0])[0], progress_bar=False, **options
        )
        means, ess = figures(name, result)
        divergences = int(result.sample_stats["diverging"].sum())
        runs.append({"means": means, "ess": ess, "divergences": divergences})
        if not divergences and ess > 5000:
            break
    return max(runs, key=lambda run: run["ess"] / (1 + run["divergences"]))


def with_loc_scale_reparam(name, seed):
    """Learn each effect's centring by SVI, as NumPyro advises, and then run its usual NUTS."""
    import jax
    from numpyro import handlers, infer, optim

    def model():
        HIERARCHIES[name](NumPyroWriter(True))

    writer = NumPyroWriter(True)
    handlers.seed(HIERARCHIES[name], 0)(writer)
    key, svi_steps = jax.random.PRNGKey(seed), 2000
    learning = handlers.reparam(
        model, {site: infer.reparam.LocScaleReparam() for site in writer.effects}
    )
    guide = infer.autoguide.AutoNormal(learning)
    svi = infer.SVI(learning, guide, optim.Adam(0.02), infer.Trace_ELBO())
    learned = handlers.substitute(learning, svi.run(key, svi_steps, progress_bar=False).params)
    mcmc = infer.MCMC(
        infer.NUTS(learned),
        num_warmup=1000,
        num_samples=1000,
        num_chains=4,
        chain_method="vectorized",
        progress_bar=False,
    )
    mcmc.run(key, extra_fields=["num_steps"])
    draws = {site: np.asarray(own) for site, own in mcmc.get_samples(group_by_chain=True).items()}
    extra = mcmc.get_extra_fields()
    return draws, {
        "steps": int(extra["num_steps"].sum()),
        "divergences": int(extra["diverging"].sum()),
    }


def one_run(arm, name, seed):
    how, centred = ARMS[arm]
    model, _ = written(name, centred)
    compile_seconds = []

    def compile_once(model, **_):
        was_compiled = compiled.cache_info().misses
        ready, seconds = compiled(model)
        compile_seconds.append(seconds if compiled.cache_info().misses == was_compiled else 0)
        return ready

    start = time.perf_counter()
    options = {"random_seed": seed, "progressbar": False}
    target = {"ess": 400, "tune": "auto", "draws": CAP, **options}
    with mock.patch.object(nutpie, "compile_pymc_model", compile_once):
        if how == "LocScaleReparam":
            result, record = with_loc_scale_reparam(name, seed)
        elif how == "pm.sample":
            result = pm.sample(model=model, chains=4, quiet=True, **options)
            stats = result.sample_stats
            record = {"steps": int(stats.n_steps.sum()), "divergences": int(stats.diverging.sum())}
        else:
            if how == "numpyro":
                result = mt.sample_numpyro(lambda: HIERARCHIES[name](NumPyroWriter(True)), **target)
            else:
                result = mt.sample(model=model, nuts_sampler=how, quiet=True, **target)
            kept = ("target_met", "gradients", "tuning", "status", "divergences")
            record = {key: np.asarray(result.tavc.attrs[key]).item() for key in kept}
    record["seconds"] = time.perf_counter() - start + sum(compile_seconds)
    record["means"], record["ess"] = figures(name, result)
    return record


def cached(key, make):
    path = CACHE / f"{key}.json"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(make()))
    return json.loads(path.read_text())


def sample_arms(arms, names, seeds):
    for name in names:
        if any(arm.startswith("released") for arm in arms):
            cached(f"truth-{name}", lambda name=name: truth(name))
        for arm in arms:
            for seed in range(seeds):
                cached(f"{arm}-{name}-{seed}", lambda key=(arm, name, seed): one_run(*key))


def sample_with_release(arguments):
    """Run this script again, with the release in place of the checkout."""
    folder = CACHE / RELEASE
    if not folder.exists():
        checkout = Path(__file__).parents[1]
        subprocess.run(["git", "clone", "--quiet", checkout, folder], check=True)
        subprocess.run(["git", "-C", folder, "checkout", "--quiet", RELEASE], check=True)
    command = [sys.executable, __file__, "--sample-only", *arguments]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": str(folder)}, check=True)


def runs_of(arm, name):
    return [json.loads(path.read_text()) for path in sorted(CACHE.glob(f"{arm}-{name}-*.json"))]


def cost(runs):
    """The gradients for each run that met its target. A denied run's gradients count too."""
    met = sum(run["target_met"] for run in runs)
    return sum(run["gradients"] for run in runs) / met if met else np.inf


def errors(name, run):
    """Give each scalar's error in MCSEs, and whether that scalar is a scale."""
    true = cached(f"truth-{name}", lambda: truth(name))["means"]
    labels = [label for label in run["means"] if label in true]
    ours, theirs = (np.array([own[label] for label in labels]) for own in (run["means"], true))
    is_scale = [label.partition("[")[0] in written(name, True)[1] for label in labels]
    return (ours[:, 0] - theirs[:, 0]) / np.hypot(ours[:, 1], theirs[:, 1]), np.array(is_scale)


def report(arm, names):
    rows, met_runs, all_runs, over_non_centred, over_best = [], [], 0, [], []
    for name in filter(lambda name: runs_of(arm, name), names):
        runs = runs_of(arm, name)
        met = [errors(name, run) for run in runs if run["target_met"]]
        met_runs += met
        all_runs += len(runs)
        centred, non_centred = (
            runs_of(f"released_{form}", name) for form in ("centred", "non_centred")
        )
        # A denied run counts as if it had been answered, which favours the hand-written form.
        spent = np.mean([run["gradients"] for run in non_centred])
        over_non_centred.append(cost(runs) / spent)
        over_best.append(cost(runs) / min(cost(centred), cost(non_centred)))
        counts = [sum(run["target_met"] for run in own) for own in (runs, centred, non_centred)]
        attempts = np.mean([len(json.loads(run["tuning"])) for run in runs])
        rows.append(
            [
                name,
                "{} / {} / {}".format(*counts),
                f"{cost(runs):,.0f}",
                f"{over_non_centred[-1]:.2f}",
                f"{over_best[-1]:.2f}",
                f"{attempts:.1f}",
            ]
        )
    if not met_runs:
        return
    header = [
        "Model",
        "Met / released centred / non-centred",
        "Gradients",
        "Over non-centred",
        "Over the better",
        "Attempts",
    ]
    print_table(f"{arm}, {HALF_OF[names[0]]} half", header, rows)
    covered = np.mean([np.mean(abs(z) < 1.96) for z, _ in met_runs])
    scales_covered = np.mean([np.mean(abs(z[is_scale]) < 1.96) for z, is_scale in met_runs])
    wrong = sum((abs(z[is_scale]) > WRONG_Z).any() for z, is_scale in met_runs)
    answered = [ratio for ratio in over_non_centred if np.isfinite(ratio)]
    print(f"met: {len(met_runs)} of {all_runs}; met with a wrong scale: {wrong}")
    print(f"gradients over non-centred: {geometric_mean(answered):.2f}, on {len(answered)} models")
    print(f"gradients over the better form, at worst: {np.nanmax(over_best):.2f}")
    print(f"coverage: {covered:.1%}; of scales: {scales_covered:.1%}")


def report_beside_others(names):
    """Compare each arm with ours, on the models that both have run. Some take a fixed length."""
    arms = [arm for arm in ARMS if any(runs_of(arm, name) for name in names)]
    rows = []
    for arm in arms:
        own = [name for name in names if runs_of(arm, name) and runs_of("ours", name)]
        runs = [run for name in own for run in runs_of(arm, name)]
        walls = [
            np.median([run["seconds"] for run in runs_of(arm, name)])
            / np.median([run["seconds"] for run in runs_of("ours", name)])
            for name in own
        ]
        sound = np.mean([run["ess"] >= 400 and not run["divergences"] for run in runs])
        rows.append([arm, len(own), len(runs), f"{sound:.0%}", f"{geometric_mean(walls):.2f}"])
    print_table(
        "Every arm", ["Arm", "Models", "Runs", "ESS ≥ 400, no divergence", "Wall over ours"], rows
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--arms", nargs="*", default=list(ARMS), choices=list(ARMS))
    parser.add_argument("--names", nargs="+", default=list(HIERARCHIES), help="models, or halves")
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--redo", nargs="+", default=[], choices=list(ARMS))
    parser.add_argument("--sample-only", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.getLogger("pymc").setLevel(logging.ERROR)
    names = [name for name in HIERARCHIES if {name, HALF_OF[name]} & set(options.names)]
    for arm in options.redo:
        for path in (path for name in names for path in CACHE.glob(f"{arm}-{name}-*.json")):
            path.unlink()
    if options.sample_only:
        sample_arms(options.arms, names, options.seeds)
        return

    released = [arm for arm in options.arms if arm.startswith("released")]
    if released:
        sample_with_release(["--seeds", str(options.seeds), "--arms", *released, "--names", *names])
    sample_arms([arm for arm in options.arms if arm not in released], names, options.seeds)
    for half in sorted({HALF_OF[name] for name in names}, reverse=True):
        for arm in (arm for arm in ARMS if arm.startswith("ours")):
            report(arm, [name for name in names if HALF_OF[name] == half])
    report_beside_others(names)


if __name__ == "__main__":
    main()
