"""An angle in radians whose draws lie at the ends of its range, which are one point of a circle."""

from dataclasses import replace

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.circular import wrapped
from mcmc_tavc.problems import cures
from mcmc_tavc.problems.finding import DRAWS_TO_BE_SURE, Cause, Finding, Problem, worst_first
from mcmc_tavc.problems.run import StoredRun

WRAPS = Problem(Cause.ANGLE, "An angle wraps round", "an angle that wraps round")
CUT = Problem(
    Cause.ANGLE,
    "An angle is cut in two",
    "an angle cut in two",
    serious=True,
    status_reason="apart",
)

CIRCLE = 2 * np.pi
# The usual ranges start at these values.
STARTS = np.array([-np.pi, 0])
# The draws press against an end if this share of them is within this distance of it.
END_SHARE = 0.005
END_DISTANCE = 0.03
# The plain mean misleads if it is this far from the mean direction,
NOTABLE_ERROR = 0.1
# and if there is such a direction, because the mean resultant length is above this.
LEAST_RESULTANT = 0.2
# Chains share a direction if their means on the circle are within one sd within chains.
# With a wider sd than this, that would often be so by chance.
WIDEST_SD = np.pi / 4


def figures(tile: Tile) -> dict[str, Floats]:
    """Count for each scalar the ends of a usual range of angles against which its draws press."""
    if not tile.n:
        return {"angle_ends": np.zeros(tile.width)}
    count = int(END_SHARE * tile.n) + 1
    lowest, low, high, highest = tile.ordered[
        :, [0, min(count, tile.n - 1), -min(count + 1, tile.n), -1]
    ].T[..., np.newaxis]
    is_inside = (lowest > STARTS - 1e-6) & (highest < STARTS + CIRCLE + 1e-6) & (highest > lowest)
    ends = (low < STARTS + END_DISTANCE).astype(int) + (high > STARTS + CIRCLE - END_DISTANCE)
    return {"angle_ends": (ends * is_inside).max(axis=1).astype(float)}


def _cut(run: StoredRun, scalar: int, detail: str) -> Finding:
    name = run.variable_names(np.array([scalar]))[0]
    prior = "a prior on the circle"
    if cures.is_pymc(run):
        prior = "the prior pm.VonMises(mu=0, kappa=0.01), which is nearly flat on the circle"
    elif run.stats.sampler == "numpyro":
        prior = "a VonMises prior with CircularReparam"
    elif run.stats.sampler == "cmdstan":
        prior = "the value atan2(u[2], u[1]) of a unit_vector[2] u"
    advice = f'Give {name} {prior}. Then summarise it with circ_var_names="{name}".'
    hopeless = run.length >= DRAWS_TO_BE_SURE
    return Finding(CUT, detail, advice, np.array([np.nan]), np.array([scalar]), hopeless=hopeless)


def explained(run: StoredRun, separate: Finding) -> Finding | None:
    """Tell whether chains that sit in different places share one direction."""
    scalar = int(separate.scalars[0])
    chains = list(run.chains(scalar).values())
    means = np.array([chain.mean() for chain in chains])
    sd = np.mean([chain.std() for chain in chains])
    is_one_direction = sd < WIDEST_SD and abs(wrapped(means - means[0])).max() < sd
    has_both_ends = run.figures["angle_ends"][scalar] == 2
    if not has_both_ends and not (is_one_direction and np.ptp(means) > np.pi):
        return None
    detail = (
        f"{separate.detail} As an angle, these are one direction, but the chains cannot go round."
    )
    return replace(_cut(run, scalar, detail), hopeless=separate.hopeless)


def find_cut(run: StoredRun) -> Finding | None:
    """Find an angle whose chains all stay on one side of the end of its uniform prior."""
    for scalar in np.flatnonzero(run.figures["angle_ends"] == 1).tolist():
        prior = run.prior_of(run.variable_names(np.array([scalar]))[0])
        if (
            prior is not None
            and prior.family == "Uniform"
            and np.isclose(prior.width or 0, CIRCLE, rtol=1e-3)
        ):
            detail = (
                f"The draws of {run.label(scalar)} press against one end of its range. If it is an "
                "angle, the posterior goes on at the other end, where no chain is."
            )
            return _cut(run, scalar, detail)
    return None


def find(run: StoredRun) -> Finding | None:
    """Find angles whose plain mean is not their mean direction. The values are those directions."""

    def measure(chains: list[Floats]) -> Floats:
        draws = np.concatenate(chains, dtype=np.float64)
        resultant = np.exp(1j * draws).mean(axis=0)
        error = abs(wrapped(draws.mean(axis=0) - np.angle(resultant)))
        return np.array([np.angle(resultant), error * (abs(resultant) > LEAST_RESULTANT)])

    directions, errors = run.measure(measure, run.figures["angle_ends"] == 2, rows=2)  # type: ignore[arg-type]
    scalars = worst_first(errors > NOTABLE_ERROR, errors)
    if not len(scalars):
        return None
    label, name = run.label(scalars[0]), run.variable_names(scalars)[0]
    return Finding(
        WRAPS,
        f"The draws of {label} lie at both ends of a range of 2π. If it is an angle, its plain "
        "mean "
        f"and sd mislead, and its mean direction is {directions[scalars[0]]:.2f}.",
        f'Use mt.summary(idata, circ_var_names="{name}").',
        directions[scalars],
        scalars,
        particulars=label,
    )
