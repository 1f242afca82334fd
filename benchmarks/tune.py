"""Search for the constants of the default estimator, starting from those in use.

It sees the tuning posteriors, the tuning kinds and kinds with random parameters, and nothing
held out. Round what it prints into `Prior` and `SHORT_RUN` of mcmc_tavc/streaming. Its cases are
kept as benchmarks/cache/tuning-*; delete those after a change to `Steps.of` or to the kinds.
"""

import argparse
import pickle
import warnings
from dataclasses import asdict, astuple, dataclass

import kinds
import long_runs
import numpy as np
from nuts_series import series_of
from posteriors import POSTERIORS, TUNING
from scipy.optimize import approx_fprime
from scipy.special import ndtr

import mcmc_tavc as mt
from mcmc_tavc.streaming import multiscale, shrinkage
from mcmc_tavc.streaming.state import stream
from mcmc_tavc.streaming.steps import Steps

# Each size (chains, draws) with its weight, and its runs of a fixed and of a random kind.
SIZES = {
    (4, 1000): (1.0, 500, 150),
    (4, 250): (0.7, 400, 150),
    (4, 10_000): (0.4, 120, 40),
    (1, 2000): (0.2, 200, 40),
}
NUTS_SIZES = [size for size in SIZES if size[0] == long_runs.CHAINS]
# Scalars read out together, so that the shapes' weights stay in the cache.
AT_ONCE = 1000


@dataclass(frozen=True)
class Case:
    """Runs of one series, reduced to what the read-out needs, and ArviZ's errors on them."""

    group: str
    size: tuple[int, int]
    steps: Steps
    between: np.ndarray
    tavc: float
    rival_errors: np.ndarray

    @classmethod
    def of(cls, group, runs, tavc):
        states, means = stream(list(runs), "multiscale"), runs.mean(axis=1)
        steps = multiscale.pooled_steps(
            [state.sums for state in states],
            np.array([state.n for state in states]),
            means.mean(axis=0) - runs[:, 0],
        )
        between = runs.shape[0] * runs.shape[1] * means.var(axis=0)
        rival_errors = np.log(mt.tavc(runs, "geyer") / tavc)
        return cls(group, runs.shape[:2], steps, between, tavc, rival_errors)


def cached(name, make):
    path = long_runs.CACHE / f"tuning-{name}.pickle"
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(pickle.dumps([vars(case) for case in make]))
    return [Case(**case) for case in pickle.loads(path.read_bytes())]


def kind_cases():
    for size, (_, fixed_runs, random_runs) in SIZES.items():
        for kind in kinds.TUNING:
            yield Case.of("fixed", kind.runs(fixed_runs, *size, seed=77), kind.truth.tavc)
        for kind in kinds.random_kinds():
            yield Case.of("random", kind.runs(random_runs, *size, seed=77), kind.truth.tavc)


def weak_slow_cases():
    for size, (_, _, runs) in SIZES.items():
        for kind in kinds.weak_slow_kinds():
            yield Case.of("weak slow", kind.runs(runs, *size, seed=77), kind.truth.tavc)


def nuts_cases(posterior, sampler):
    for _, series in series_of(posterior.name, sampler, NUTS_SIZES):
        yield Case.of(sampler if posterior.healthy else "unhealthy", series.runs, series.tavc)


class Scores:
    """The cases of one size, joined so that one read-out serves many."""

    def __init__(self, cases):
        self.size, self.groups = cases[0].size, np.array([case.group for case in cases])
        self.runs = np.array([len(case.between) for case in cases])
        self.truth = np.repeat([case.tavc for case in cases], self.runs)
        self.rival = self.summarise(np.concatenate([case.rival_errors for case in cases]))

        def split(arrays):
            cuts = range(AT_ONCE, self.runs.sum(), AT_ONCE)
            return [part.copy() for part in np.split(np.concatenate(arrays, -1), cuts, -1)]

        self.between = split([case.between for case in cases])
        names = ("variance", "batch_means", "by_lag")
        parts = [split([getattr(case.steps, name) for case in cases]) for name in names]
        self.steps = [Steps(cases[0].steps.batches, *part) for part in zip(*parts, strict=True)]

    def summarise(self, errors):
        """Give each case's RMSE, mean error, and the coverage that its estimates imply."""
        errors, starts = np.nan_to_num(errors), np.cumsum(self.runs) - self.runs
        covered = 2 * ndtr(1.96 * np.exp(errors / 2)) - 1
        squares, bias, coverage = (
            np.add.reduceat([errors**2, errors, covered], starts, 1) / self.runs
        )
        return np.sqrt(squares), bias, coverage

    def ours(self, constants):
        tavc = [
            multiscale.read_out(steps, between, self.size[0], *constants)[0]
            for steps, between in zip(self.steps, self.between, strict=True)
        ]
        return self.summarise(np.log(np.concatenate(tavc) / self.truth))

    def mean(self, values, *groups):
        chosen = np.isin(self.groups, groups)
        return values[chosen].mean() if chosen.any() else 0.0

    def loss(self, constants):
        """Weigh the log of the error ratio, NUTS most, and punish what comes near a limit."""
        (error, bias, coverage), mean = self.ours(constants), self.mean
        rival_error, rival_bias, rival_coverage = self.rival
        healthy = tuple(long_runs.LENGTHS)
        nuts = (*healthy, "unhealthy")

        def above(values, limit):
            return np.maximum(values - limit, 0)

        ratio = np.log(error / rival_error)
        too_wrong = above(error / (1.12 * rival_error + 0.03), 1)
        too_narrow = above(np.minimum(rival_coverage, 0.95) - coverage, 0.01)
        limits = 3 * too_wrong + 50 * too_narrow
        of_kinds = ratio + 12 * above(0.945, coverage)
        # On the plainest chains a bias of a few percent is what users would notice.
        plain = (abs(rival_bias) < 0.03) & (rival_error < 0.15)
        return SIZES[self.size][0] * (
            mean(ratio + 0.3 * limits, *nuts)
            + mean(above(error / rival_error, 1.1), *healthy)
            + 30 * above(mean(rival_coverage - coverage + 0.0007, *healthy), 0)
            + 3 * above(mean(rival_bias - bias, *nuts), 0)
            + 3 * above(mean(-bias, *healthy), 0.005) * (self.size == (4, 1000))
            + mean(0.45 * of_kinds + limits + 8 * plain * above(abs(bias), 0.025), "fixed")
            + mean(0.12 * of_kinds + 0.6 * limits, "random")
            + mean(0.07 * of_kinds + 0.4 * limits, "weak slow")
        )

    def report(self, constants):
        (error, bias, coverage), (rival_error, _, rival_coverage) = self.ours(constants), self.rival
        for group in np.unique(self.groups):
            print(
                f"{self.size}, {group}: "
                f"error ratio {np.exp(self.mean(np.log(error / rival_error), group)):.3f}, "
                f"bias {self.mean(bias, group):+.3f}, "
                f"coverage {self.mean(coverage - rival_coverage, group):+.2%}, at worst "
                f"{(coverage - np.minimum(rival_coverage, 0.95))[self.groups == group].min():+.1%}"
            )


def as_constants(vector):
    *of_prior, short_run = vector.tolist()
    return shrinkage.Prior(*of_prior), short_run


def search(loss, start, rounds):
    """Descend by Adam, which the kinks in the loss do not stall."""
    scale = np.maximum(abs(start), 0.2)
    vector, momentum, energy = start.copy(), 0.0, 0.0
    for done in range(1, rounds + 1):
        slope = approx_fprime(vector, loss, 1e-4 * scale) * scale
        momentum, energy = 0.7 * momentum + 0.3 * slope, 0.9 * energy + 0.1 * slope**2
        step = momentum / (1 - 0.7**done) / (np.sqrt(energy / (1 - 0.9**done)) + 1e-6)
        vector -= 0.1 * (1 - (done - 1) / rounds) * scale * step
    return vector


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=40, help="0 scores the constants in use")
    parser.add_argument("--cached-only", action="store_true", help="sample no missing long run")
    options = parser.parse_args()
    warnings.simplefilter("ignore", mt.TAVCWarning)
    cases = cached("kinds", kind_cases()) + cached("weak-slow", weak_slow_cases())
    for sampler in long_runs.LENGTHS:
        for name in long_runs.cached_names(sampler) if options.cached_only else POSTERIORS:
            if POSTERIORS[name].half == TUNING:
                cases += cached(f"{name}-{sampler}", nuts_cases(POSTERIORS[name], sampler))
    scores = [Scores([case for case in cases if case.size == size]) for size in SIZES]

    def loss(vector):
        return sum(each.loss(as_constants(vector)) for each in scores)

    start = np.array([*astuple(shrinkage.PRIOR), multiscale.SHORT_RUN])
    found = search(loss, start, options.rounds)
    print(f"loss {loss(start):.3f} in use, {loss(found):.3f} found (lower is better)")
    prior, short_run = as_constants(found)
    for name, value in (asdict(prior) | {"SHORT_RUN": short_run}).items():
        print(f"{name} = {value:.3g}")
    for each in scores:
        each.report(as_constants(found))


if __name__ == "__main__":
    main()
