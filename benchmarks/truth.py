"""Whether "Target met" is ever said of a wrong answer, and whether the cause is named.

Cached runs of real samplers are replayed through the controller with ``StopRule(ess=400)``. The
truth of a hard posterior is in hard_posteriors.py. That of a healthy one is its long run's mean.
"""

import argparse
import itertools
import time
from dataclasses import dataclass

import hard_posteriors
import long_runs
import numpy as np
from common import print_table
from posteriors import POSTERIORS
from replay import replayed

import mcmc_tavc as mt

# A mean is wrong if it is this many MCSEs from the truth.
WRONG_Z = 4
# A healthy run is a stretch of the long run. Stretches overlap, since few runs reach their cap.
HEALTHY_CAP = 4000
STARTS_APART = 500
CHECK_OF_CAUSE = {"funnel": "funnel", "ridge": "correlated"}


@dataclass
class Ending:
    """How one run ended. ``z`` is each mean's distance from the truth, in MCSEs."""

    met: bool
    stopped_by: str
    serious: bool
    length: int
    z: np.ndarray
    seconds: float
    named: bool | None = None


def variable_of(label):
    return label.partition("[")[0]


def variables_of(run):
    """Group a run's scalars into its variables, as arrays (chain, draw, ...)."""
    variables = {}
    for name, labels in itertools.groupby(run.labels, variable_of):
        columns = [run.labels.index(label) for label in labels]
        draws = run.draws[..., columns]
        variables[name] = draws[..., 0] if name in run.labels else draws
    return variables


def stats_of(run):
    return {
        "diverging": run.diverging,
        "energy": run.energy,
        "reached_max_treedepth": run.reached_max_depth,
        "n_steps": run.leapfrog_steps,
    }


def ending_of(run, true_means, truth_errors, keep):
    start = time.process_time()
    rule = mt.StopRule(ess=400)
    outcome = replayed(variables_of(run), rule, stats=stats_of(run), keep=keep)
    seconds = time.process_time() - start
    columns = outcome.judge.columns(of_kept_draws=False)
    z = (columns["mean"] - true_means) / np.hypot(columns["mcse_mean"], truth_errors)
    status = outcome.status

    return Ending(
        status.target_met, outcome.stopped_by, status.serious, outcome.lengths[0], z, seconds
    )


def names_the_cause(posterior, run):
    """Tell whether the first finding is the planted cause, with the right parameters."""
    findings = mt.diagnose(variables_of(run), sample_stats=stats_of(run)).findings
    if findings.empty or findings["check"][0] != CHECK_OF_CAUSE[posterior.cause]:
        return False
    labels = findings["parameter"][findings["check"] == findings["check"][0]]
    named = [variable_of(label) for label in labels]
    if posterior.cause == "ridge":
        return set(named) == set(posterior.together)
    allowed = {*posterior.scales, *posterior.scales.values()}
    return posterior.scales.get(named[0]) in named and set(named) <= allowed


def hard_endings(name, sampler, options):
    posterior = hard_posteriors.HARD_POSTERIORS[name]
    truth = posterior.truth()
    for run in hard_posteriors.runs(name, sampler, options.runs):
        ending = ending_of(run, truth.means, truth.errors, options.keep)
        if posterior.cause in CHECK_OF_CAUSE and not options.keep:
            ending.named = names_the_cause(posterior, run.select(draws=slice(ending.length)))
        yield ending


def healthy_endings(name, sampler, options):
    long_run = long_runs.load(name, sampler)
    true_means = long_run.draws.mean(axis=(0, 1))
    starts = range(0, long_run.draws.shape[1] - HEALTHY_CAP + 1, STARTS_APART)
    for start in starts[: options.runs]:
        run = long_run.select(draws=slice(start, start + HEALTHY_CAP))
        yield ending_of(run, true_means, 0, options.keep)


def percent(flags):
    flags = [flag for flag in flags if flag is not None]
    return f"{np.mean(flags):.1%}" if flags else ""


def row(name, endings):
    met = [each for each in endings if each.met]
    ended = [each.length for each in endings if each.stopped_by == "problem"]
    return [
        name,
        len(endings),
        len(met),
        sum(bool((abs(each.z) > WRONG_Z).any()) for each in met),
        percent(np.mean(abs(each.z) < 1.96) for each in met),
        sum(each.serious for each in endings),
        len(ended),
        f"{np.median(ended):,.0f}" if ended else "",
        f"{np.mean([each.length for each in endings]):,.0f}",
        percent(each.named for each in endings),
        f"{1000 * np.mean([each.seconds for each in endings]):.0f}",
    ]


HEADER = [
    *("Posterior", "Runs", "Met", "Met and wrong", "Coverage if met", "Serious problem"),
    *("Ended by it", "at median draws", "Mean draws", "Cause named", "Checks, ms"),
]


def report(sampler, half, options):
    hard = [
        name
        for name in hard_posteriors.cached_names(sampler)
        if hard_posteriors.HARD_POSTERIORS[name].half == half
    ]
    healthy = [
        name
        for name in long_runs.cached_names(sampler)
        if name in POSTERIORS and POSTERIORS[name].half == half and POSTERIORS[name].healthy
    ]
    everything = []

    def rows():
        for kind, names, endings_of in (
            ("hard", hard, hard_endings),
            ("healthy", healthy, healthy_endings),
        ):
            of_kind = []
            for name in names:
                if not options.names or name in options.names or kind in options.names:
                    endings = list(endings_of(name, sampler, options))
                    of_kind += endings
                    yield row(name, endings)
            if of_kind:
                everything.extend(of_kind)
                yield row(f"**All {kind}**", of_kind)
        if everything:
            yield row("**All**", everything)

    print_table(f"{sampler}, {half} half", HEADER, rows())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samplers", nargs="+", default=["nutpie", "pymc"])
    parser.add_argument("--halves", nargs="+", default=list(hard_posteriors.BY_HALF))
    parser.add_argument("--names", nargs="+", help='posteriors, or "hard" or "healthy"')
    parser.add_argument("--runs", type=int, default=50, help="the most runs of a posterior")
    parser.add_argument("--keep", type=int, help="thin the draws as keep= does")
    options = parser.parse_args()
    for sampler, half in itertools.product(options.samplers, options.halves):
        report(sampler, half, options)


if __name__ == "__main__":
    main()
