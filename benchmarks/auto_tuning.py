"""What tune="auto" saves against the same call with default tuning, and whether it stays right.

Every run is kept in benchmarks/cache/auto_tuning, so a larger benchmark adds only what is missing.
After a change of the policy, pass --redo-auto. With --report-only nothing is sampled.
"""

import argparse
import json
import logging
import time
import warnings
import zlib
from collections import defaultdict
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

import long_runs
import numpy as np
import nutpie
from common import geometric_mean, print_table
from hard_posteriors import HARD_POSTERIORS
from nuts_series import chosen_scalars
from posteriors import HALVES, POSTERIORS
from tuning_posteriors import COSTLY_POSTERIORS, DEAR, PROPHET_CASES, RAW, prophet_data

import mcmc_tavc as mt

CACHE = long_runs.CACHE / "auto_tuning"
SAMPLERS = ("nutpie", "pymc", "numpyro", "cmdstan")
ARMS = ("default", "auto")
HEALTHY = {name: each for name, each in POSTERIORS.items() if each.healthy} | COSTLY_POSTERIORS
MODELS = HEALTHY | HARD_POSTERIORS
HALF_OF = {name: each.half for name, each in MODELS.items()}
HALF_OF |= {name: case[0] for name, case in PROPHET_CASES.items()}
PROBABILITIES = (0.05, 0.95)
# The truth of a posterior that has no long run yet comes from four chains of this length.
REFERENCE_DRAWS = 25_000
# A mean is wrong if it is this many MCSEs from the truth.
WRONG_Z = 4
# Runs of hard posteriors end at this length, as in truth.py.
HARD_CAP = 5000
compile_for_nutpie = nutpie.compile_pymc_model


@cache
def model_of(name):
    return MODELS[name].model()


@cache
def compiled(name):
    return compile_for_nutpie(model_of(name))


@cache
def numpyro_model(name):
    """Give a PyMC model as a NumPyro model, with the same unconstrained space."""
    import numpyro
    from numpyro.distributions import ImproperUniform, constraints
    from pymc.sampling.jax import get_jaxified_graph, get_jaxified_logp

    model = model_of(name)
    log_density = get_jaxified_logp(model)
    variables = model.free_RVs + model.deterministics
    constrain = get_jaxified_graph(model.value_vars, model.replace_rvs_by_values(variables))
    shapes = [np.shape(value) for value in model.initial_point().values()]

    def declare():
        values = [
            numpyro.sample(f"free_{index}", ImproperUniform(constraints.real, (), shape))
            for index, shape in enumerate(shapes)
        ]
        numpyro.factor("log_density", log_density(values))
        for variable, value in zip(variables, constrain(*values), strict=True):
            numpyro.deterministic(variable.name, value)

    return declare


def variable_names(name):
    if name in PROPHET_CASES:
        return ["k", "m", "sigma_obs", "beta"]
    model = model_of(name)
    return [variable.name for variable in model.free_RVs + model.deterministics]


def sample(name, sampler, **arguments):
    arguments["progressbar"] = False
    if sampler == "cmdstan":
        program = Path(find_spec("prophet").origin).parent / "stan_model" / "prophet_model.bin"
        return mt.sample_cmdstan(program, prophet_data(name), **arguments)
    if sampler == "numpyro":
        return mt.sample_numpyro(
            numpyro_model(name), monitor_vars=variable_names(name), **arguments
        )
    with mock.patch("nutpie.compile_pymc_model", lambda *_, **__: compiled(name)):
        return mt.sample(
            model=model_of(name),
            nuts_sampler=sampler,
            quiet=True,
            compute_convergence_checks=False,
            **arguments,
        )


def scalars_of(result, name):
    """Give the draws (chain, draw, scalar) and their labels, as a `LongRun` has them."""
    labels = []
    columns = []
    for variable in variable_names(name):
        values = result.posterior[variable].values
        labels += [f"{variable}{list(index) or ''}" for index in np.ndindex(values.shape[2:])]
        columns.append(values.reshape(*values.shape[:2], -1))
    return np.concatenate(columns, axis=2), labels


def judged_draws(draws, labels):
    return draws[..., [index for index, _ in chosen_scalars(labels)]]


def cached(path, compute):
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(compute(), default=np.ndarray.tolist))
    return json.loads(path.read_text())


def truth_of(name):
    """Give the true means and quantiles of the judged scalars, from a long run."""

    def compute():
        if name in long_runs.cached_names("nutpie"):
            run = long_runs.load(name)
            draws = judged_draws(run.draws, run.labels)
        else:
            if name in PROPHET_CASES:
                long = {"metric": "dense_e", "adapt_delta": 0.9}
                result = sample(name, "cmdstan", draws=REFERENCE_DRAWS, random_seed=0, **long)
            else:
                adaptation = "low_rank" if compiled(name).n_dim < 100 else "diag"
                long = {"tune": 1500, "target_accept": 0.9, "adaptation": adaptation, "chains": 4}
                # A jittered start can lose a chain of a model with raw predictors.
                jitter = {"jitter_rvs": set()} if MODELS[name].family == RAW else {}
                model = compile_for_nutpie(model_of(name), **jitter)
                result = nutpie.sample(
                    model, draws=REFERENCE_DRAWS, seed=0, progress_bar=False, **long
                )
            draws = judged_draws(*scalars_of(result, name))
        quantiles = np.quantile(draws, PROBABILITIES, axis=(0, 1))
        return {"mean": draws.mean(axis=(0, 1)), "quantiles": quantiles}

    return cached(CACHE / f"{name}.truth.json", compute)


def measure(name, sampler, arm, ess, seed):
    if sampler == "nutpie":
        compiled(name)  # Compiling is the same in both arms, and is timed apart.
    tune = {"tune": "auto"} if arm == "auto" else {}
    if sampler != "cmdstan":
        tune["reparam"] = False  # repair.py measures the rewriting.
    cap = HARD_CAP if name in HARD_POSTERIORS else None
    # With one seed, all nearly normal posteriors would be covered or missed together.
    seed = zlib.crc32(f"{name} {ess} {seed}".encode()) // 2
    wall_start = time.perf_counter()
    try:
        result = sample(name, sampler, ess=ess, draws=cap, random_seed=seed, **tune)
    except RuntimeError as error:
        failed = dict.fromkeys(["wall", "gradients", "draws"], np.nan)
        return failed | {"met": False, "problems": str(error), "attempts": []}
    attrs = result.tavc.attrs
    run = {
        "wall": time.perf_counter() - wall_start,
        "gradients": int(attrs["gradients"]),
        "met": bool(attrs["target_met"]),
        "problems": attrs["problems"],
        "draws": result.posterior.sizes["draw"],
        "attempts": json.loads(attrs.get("tuning", "[]")),
    }

    draws, labels = scalars_of(result, name)
    if name in HARD_POSTERIORS:
        truth = HARD_POSTERIORS[name].truth()
        errors = np.hypot(result.tavc["mcse_mean"].sel(parameter=labels).values, truth.errors)
        run["z"] = (draws.mean(axis=(0, 1)) - truth.means) / errors
        if HARD_POSTERIORS[name].cause == "modes":
            run["misses_a_mode"] = len(np.unique(draws[..., 0] > 0)) == 1
    elif run["met"] and (name in PROPHET_CASES or MODELS[name].family != DEAR):
        truth = truth_of(name)
        draws = judged_draws(draws, labels)
        lower, upper = mt.mean_ci(draws).T
        run["covered"] = [np.mean((lower <= truth["mean"]) & (truth["mean"] <= upper))]
        for prob, true_quantiles in zip(PROBABILITIES, truth["quantiles"], strict=True):
            error = np.quantile(draws, prob, axis=(0, 1)) - true_quantiles
            run["covered"].append(np.mean(abs(error) <= 1.96 * mt.mcse(draws, "quantile", prob)))
    return run


def compile_seconds(name, sampler):
    """Give the time that `measure` has left out, with the compiler's cache filled."""

    def compute():
        compiled(name)
        start = time.perf_counter()
        compile_for_nutpie(model_of(name))
        return time.perf_counter() - start

    return cached(CACHE / f"{name}.compile.json", compute) if sampler == "nutpie" else 0


def run_path(name, sampler, arm, ess, seed):
    return CACHE / f"{name}.{sampler}.{arm}.{ess}.{seed}.json"


def sample_missing(options):
    for sampler in options.samplers:
        for name in chosen_names(options, sampler):
            for seed in range(1, options.seeds + 1):
                for ess in options.ess:
                    for arm in options.arms:
                        case = (name, sampler, arm, ess, seed)
                        if arm == "auto" and options.redo_auto:
                            run_path(*case).unlink(missing_ok=True)
                        cached(run_path(*case), lambda case=case: measure(*case))


def chosen_names(options, sampler):
    possible = PROPHET_CASES if sampler == "cmdstan" else MODELS
    names = [name for name in options.names or possible if name in possible]
    return [name for name in names if HALF_OF[name] in options.halves]


def stored_runs(name, sampler, arm, ess):
    paths = sorted(CACHE.glob(run_path(name, sampler, arm, ess, "*").name))
    return [json.loads(path.read_text()) for path in paths]


def median(runs, field):
    return np.nanmedian([run[field] for run in runs])


def report_healthy(names, sampler, ess, title):
    """Print each posterior's medians over those with default tuning, and the totals."""
    rows = []
    ratios = defaultdict(list)
    all_runs = {arm: [] for arm in ARMS}
    for name in names:
        default, auto = (stored_runs(name, sampler, arm, ess) for arm in ARMS)
        if not default or not auto:
            continue
        all_runs["default"] += default
        all_runs["auto"] += auto
        walls = np.array([median(auto, "wall"), median(default, "wall")])
        own = {
            "gradients": median(auto, "gradients") / median(default, "gradients"),
            "wall": np.divide(*(walls + compile_seconds(name, sampler))),
            "wall without compiling for nutpie": np.divide(*walls),
        }
        for field, ratio in own.items():
            ratios[field].append(ratio)
        rows.append(
            [
                name,
                f"{len(default)} / {len(auto)}",
                f"{median(default, 'gradients'):,.0f}",
                *(f"{ratio:.2g}" for ratio in own.values()),
                f"{median(default, 'draws'):.0f} / {median(auto, 'draws'):.0f}",
                " / ".join(str(sum(not run["met"] for run in runs)) for runs in (default, auto)),
                sum(len(run["attempts"]) > 1 for run in auto),
            ]
        )
    if not rows:
        return
    header = ["Posterior", "Runs", "Default gradients", "Gradients", "Wall", "Sampling", "Draws"]
    print_table(title, [*header, "Not met", "Tuned again"], rows)
    for field, values in ratios.items():
        print(f"{field}: geometric mean {geometric_mean(values):.2f}, worst {max(values):.2f}")
    for arm, runs in all_runs.items():
        covered = [run["covered"] for run in runs if "covered" in run]
        if covered:
            shares = ", ".join(f"{share:.1%}" for share in np.mean(covered, axis=0))
            print(f"{arm}: {len(runs)} runs; means, 5% and 95% covered in {len(covered)}: {shares}")


def report_hard(names, sampler, ess, title):
    rows = []
    for name in names:
        for arm in ARMS:
            # No verdict can see a mode that no chain visits, so truth.py leaves such runs out too.
            runs = stored_runs(name, sampler, arm, ess)
            runs = [run for run in runs if not run.get("misses_a_mode")]
            if not runs:
                continue
            z = [np.abs(run["z"]) for run in runs if run["met"]]
            wrong = sum(own.max() > WRONG_Z for own in z)
            covered = f"{np.mean(np.array(z) < 1.96):.0%}" if z else ""
            medians = [f"{median(runs, field):,.0f}" for field in ("draws", "gradients")]
            rows.append([name, arm, len(runs), len(z), wrong, covered, *medians])
    if rows:
        header = [
            "Posterior",
            "Arm",
            "Runs",
            "Met",
            "Met, but wrong",
            "Covered",
            "Draws",
            "Gradients",
        ]
        print_table(title, header, rows)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samplers", nargs="+", choices=SAMPLERS, default=SAMPLERS)
    parser.add_argument("--names", nargs="+", choices=HALF_OF, metavar="NAME")
    parser.add_argument("--halves", nargs="+", choices=HALVES, default=HALVES)
    parser.add_argument("--arms", nargs="+", choices=ARMS, default=ARMS)
    parser.add_argument("--ess", nargs="+", type=int, default=[400, 1000])
    parser.add_argument("--seeds", type=int, default=3, help="runs of each case")
    parser.add_argument("--redo-auto", action="store_true")
    parser.add_argument("--report-only", action="store_true")
    options = parser.parse_args(arguments)
    warnings.simplefilter("ignore")
    logging.getLogger("pymc").setLevel(logging.CRITICAL)

    if not options.report_only:
        sample_missing(options)
    for sampler in options.samplers:
        for half in options.halves:
            names = [name for name in chosen_names(options, sampler) if HALF_OF[name] == half]
            hard = [name for name in names if name in HARD_POSTERIORS]
            healthy = [name for name in names if name not in HARD_POSTERIORS]
            for ess in options.ess:
                title = f"{sampler}, {half} half, ess={ess}"
                report_healthy(healthy, sampler, ess, f"{title}: auto over default")
                report_hard(hard, sampler, ess, f"{title}: hard posteriors")


if __name__ == "__main__":
    main()
