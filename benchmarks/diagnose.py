"""How often `diagnose` faults a healthy NUTS run, and how often it names a planted fault.

A run is a stretch of 4 chains of 1,000 draws from a long one. A fault of one scalar is planted in
a scalar chosen at random, and counts as named if its check's worst parameter is that scalar.
"""

import argparse
import warnings
from collections import Counter

import long_runs
import numpy as np
import wide_runs
from common import print_table
from posteriors import POSTERIORS
from scipy import stats
from scipy.signal import fftconvolve, lfilter

import mcmc_tavc as mt

LENGTH = 1000


def stretches(run, count, skip=0):
    """Give runs as the groups that `diagnose` takes."""
    for start in range(skip * LENGTH, run.draws.shape[1], LENGTH)[:count]:
        part = np.s_[:, start : start + LENGTH]
        recorded = {
            name: getattr(run, name)[part] for name in ("diverging", "energy", "tree_depth")
        }
        yield {"posterior": {"x": run.draws[part].astype(float)}, "sample_stats": recorded}


def _ar(rng, shape, phi):
    start = phi * rng.normal(size=(shape[0], 1))
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], rng.normal(size=shape), zi=start)[0]


def _fractional(rng, shape, d):
    lags = np.arange(1, 20 * shape[1])
    weights = np.cumprod(np.r_[1, (lags - 1 + d) / lags])
    noise = rng.normal(size=(shape[0], len(weights) + shape[1] - 1))
    return fftconvolve(noise, weights[None], "valid", axes=1)


def _with_marginal(x, law):
    """Keep the order of the draws, but give them the values of a random sample of this law."""
    return np.sort(law)[x.argsort(axis=None).argsort()].reshape(x.shape)


def _copy_chain(draws, rng):
    source, target = rng.choice(len(draws), 2, replace=False)
    draws[target] = draws[source]


def _repeat_stretch(draws, rng):
    chain, length = rng.integers(len(draws)), rng.integers(100, 500)
    draws[chain, -length:] = draws[chain, :length]


def _stick(draws, rng):
    chain, since = rng.integers(len(draws)), rng.integers(0, 900)
    draws[chain, since:] = draws[chain, since]


def _moved(x, rng, low, high):
    return x + rng.uniform(low, high) * (np.arange(len(x)) < rng.integers(1, 3))[:, None]


def _transient(x, rng, low, high):
    starts = rng.uniform(low, high, (len(x), 1)) * rng.choice([-1, 1], (len(x), 1))
    return x + starts * np.exp(-np.arange(LENGTH) / rng.uniform(15, 60))


# Each changes all scalars in place.
OF_CHAINS = {
    "A chain copied": ("identical_chains", _copy_chain),
    "100 to 500 draws repeated": ("identical_chains", _repeat_stretch),
    "A chain stuck for its last 100 draws or more": ("stuck_chain", _stick),
}
# Each gives new draws for one scalar, from its standardised ones.
OF_ONE_SCALAR = {
    "One or two chains moved by 2 to 10 sd": ("separate_chains", lambda x, r: _moved(x, r, 2, 10)),
    "One or two chains moved by 0.5 to 2 sd": (
        "separate_chains",
        lambda x, r: _moved(x, r, 0.5, 2),
    ),
    "A chain with twice the sd": ("unequal_spread", lambda x, r: x * [[2], [1], [1], [1]]),
    "Starts 5 to 50 sd away": ("burn_in", lambda x, r: _transient(x, r, 5, 50)),
    "Starts 3 to 5 sd away": ("burn_in", lambda x, r: _transient(x, r, 3, 5)),
    "A steady drift of 3 sd": ("tavc_rising", lambda x, r: x + np.linspace(3, 0, LENGTH)),
    "AR(1) with an ESS of 200": ("too_few_draws", lambda x, r: _ar(r, x.shape, 0.905)),
    "AR(1) with an ESS of 40": ("too_few_draws", lambda x, r: _ar(r, x.shape, 0.98)),
    "Long memory, d = 0.3": ("tavc_rising", lambda x, r: _fractional(r, x.shape, 0.3)),
    "Long memory, d = 0.4": ("tavc_rising", lambda x, r: _fractional(r, x.shape, 0.4)),
    "A fifth of the variance with a memory of 300 draws": (
        "tavc_rising",
        lambda x, r: x + 0.5 * _ar(r, x.shape, 1 - 1 / 300),
    ),
    "Cauchy tails": ("heavy_tails", lambda x, r: _with_marginal(x, r.standard_cauchy(x.size))),
    "Student t tails, 1.5 degrees of freedom": (
        "heavy_tails",
        lambda x, r: _with_marginal(x, stats.t.rvs(1.5, size=x.size, random_state=r)),
    ),
}


def just_long_enough(run):
    """Cut a run at the first check with every ESS at least 400 and R-hat at most 1.01."""
    for length in np.geomspace(100, LENGTH, 9).astype(int):
        cut = {group: {k: v[:, :length] for k, v in own.items()} for group, own in run.items()}
        table = mt.summary(cut)
        least = table[["ess_bulk", "ess_tail", "ess_mean"]].min(axis=None)
        if least >= 400 and table["r_hat"].max() <= 1.01:
            return cut
    return None


def false_alarms(runs):
    checks = [set(mt.diagnose(run).findings["check"]) for run in runs]
    counts = Counter(check for own in checks for check in own)
    which = ", ".join(f"{check} {count}" for check, count in counts.most_common())
    return len(checks), f"{np.mean([bool(own) for own in checks]):.1%}", which


def plant(fault, run, rng):
    """Tell whether anything is found, whether the fault is named, and what else is."""
    draws, label = run["posterior"]["x"].copy(), None
    if fault in OF_CHAINS:
        check, change = OF_CHAINS[fault]
        change(draws, rng)
    else:
        (check, change), scalar = OF_ONE_SCALAR[fault], rng.integers(draws.shape[2])
        x, label = draws[..., scalar], f"x[{scalar}]"
        draws[..., scalar] = change((x - x.mean()) / x.std(), rng)
    worst = mt.diagnose(draws).findings.groupby("check")["parameter"].first().to_dict()
    named = check in worst and label in (None, worst[check])
    return bool(worst), named, [] if named else list(worst)


def detection(fault, runs, rng):
    found, named, instead = zip(*(plant(fault, run, rng) for run in runs), strict=True)
    common = Counter(check for own in instead for check in own).most_common(1)
    return f"{np.mean(found):.0%}", f"{np.mean(named):.0%}", *([c for c, _ in common] or [""])


def real_faults(count):
    cases = [
        *((name, "divergences") for name, model in POSTERIORS.items() if not model.healthy),
        ("meta_analysis", "low_bfmi"),
        (wide_runs.CUT_SHORT, "tree_depth"),
    ]
    for name, check in cases:
        run = long_runs.load(name) if name in POSTERIORS else wide_runs.load(name)
        named = [
            check in set(mt.diagnose(each).findings["check"]) for each in stretches(run, count)
        ]
        yield name, check, len(named), f"{np.mean(named):.0%}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20, help="healthy runs of each posterior")
    parser.add_argument("--skip", type=int, default=0, help="stretches to pass over first")
    parser.add_argument("--parts", nargs="+", default=["healthy", "small", "wide", "real"])
    parser.add_argument("--wide-runs", type=int, default=5, help="of each, to plant faults in")
    parser.add_argument("--cached-only", action="store_true", help="sample no missing long run")
    options = parser.parse_args()
    warnings.simplefilter("ignore", mt.TAVCWarning)
    rng = np.random.default_rng(options.skip)
    healthy = [name for name, posterior in POSTERIORS.items() if posterior.healthy]

    def small(sampler, count):
        for name in healthy:
            if not options.cached_only or name in long_runs.cached_names(sampler):
                yield from stretches(long_runs.load(name, sampler), count, options.skip)

    def wide(count):
        for name in wide_runs.WIDE:
            yield from stretches(wide_runs.load(name), count)

    if "healthy" in options.parts:
        rows = [(f"3 to 26, {s}", *false_alarms(small(s, options.runs))) for s in long_runs.LENGTHS]
        stopped = map(just_long_enough, small("nutpie", options.runs // 2))
        rows.append(("3 to 26, nutpie, stopped early", *false_alarms(filter(None, stopped))))
        rows.append(("1,000, nutpie", *false_alarms(wide(options.runs))))
        print_table("Healthy runs", ["Scalars", "Runs", "With a finding", "Checks"], rows)
    for part, runs in (("small", small("nutpie", 4)), ("wide", wide(options.wide_runs))):
        if part in options.parts:
            runs = list(runs)
            rows = (
                (fault, *detection(fault, runs, rng)) for fault in {**OF_CHAINS, **OF_ONE_SCALAR}
            )
            header = ["Fault", "Found", "Named", "Else most often"]
            print_table(f"Faults planted in {len(runs)} {part} runs", header, rows)
    if "real" in options.parts:
        header = ["Posterior", "Check", "Runs", "Named"]
        print_table("Real faults of the sampler", header, real_faults(options.runs))


if __name__ == "__main__":
    main()
