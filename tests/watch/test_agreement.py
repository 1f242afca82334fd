"""The verdict of a run, a monitor, `summary`, `diagnose` and `watch` agree on the same draws."""

import contextlib
import io
import json
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, note, settings
from hypothesis import strategies as st

import mcmc_tavc as mt
from benchmarks.replay import replayed
from mcmc_tavc.cli.main import main
from mcmc_tavc.problems import (
    burn_in,
    chains_differ,
    divergences,
    funnel,
    identical_chains,
    not_finite,
    stuck_chain,
)
from mcmc_tavc.watch.run import WatchedRun
from tests.support import arma

CHAINS = 4
NAMES = ("a", "b", "c")
# The ESS that `diagnose` asks for by default.
ESS = 400
SERIOUS = (
    stuck_chain.PROBLEM,
    identical_chains.PROBLEM,
    chains_differ.SEPARATE_CHAINS,
    chains_differ.UNEQUAL_SPREAD,
    burn_in.PROBLEM,
    not_finite.PROBLEM,
    divergences.MANY,
    funnel.PROBLEM,
)
NAME_BY_REASON = {problem.brief: problem.name for problem in SERIOUS}
# Each kind of fault, and the problem that must be found if the fault is clear.
PROBLEM_BY_KIND = {
    "stuck": "stuck_chain",
    "came free": "stuck_chain",
    "copied chain": "identical_chains",
    "copied stretch": "identical_chains",
    "shifted": "separate_chains",
    "spread": "unequal_spread",
    "burn-in": "burn_in",
    "nan": "not_finite",
    "divergences": "divergences",
    "none": None,
}
# A fault of this size or more is clear.
CLEAR = 0.7


@dataclass(frozen=True)
class Fault:
    """``size`` and ``place`` go from 0 to 1. The ``seed`` also picks the chain and the scalar."""

    kind: str
    size: float
    place: float
    length: int
    seed: int

    def planted(self):
        """Give the variables and the divergences, as arrays (chain, draw)."""
        rng = np.random.default_rng(self.seed)
        draws = arma((CHAINS, self.length, len(NAMES)), [rng.uniform(0, 0.6)], seed=self.seed)
        draws /= draws.std()
        diverging = np.zeros((CHAINS, self.length), bool)
        chain, other = rng.permutation(CHAINS)[:2]
        scalar = rng.integers(len(NAMES))
        count = int(0.5 * self.size * self.length)
        start = int(self.place * (self.length - count - 2))
        stretch = slice(start, start + count)

        match self.kind:
            case "stuck":
                draws[chain, -count - 1 :] = draws[chain, -count - 1]
            case "came free":
                draws[chain, stretch] = draws[chain, start]
            case "copied chain":
                draws[chain] = draws[other]
            case "copied stretch":
                draws[chain, stretch] = draws[other, :count]
            case "shifted":
                draws[chain, :, scalar] += 3 * self.size**2
            case "spread":
                draws[chain, :, scalar] *= 1 + 4 * self.size**2
            case "burn-in":
                decay = np.exp(-np.arange(self.length) / (1 + 15 * self.place))
                draws[:, :, scalar] += 40 * self.size**2 * decay
            case "nan":
                draws[chain, start : start + count + 1, scalar] = np.nan
            case "divergences":
                diverging = rng.random(diverging.shape) < 0.06 * self.size**2
        return {name: draws[..., each] for each, name in enumerate(NAMES)}, diverging


def faults(kind, least_size=0.0):
    # Hypothesis favours the ends of a range of floats. The thresholds lie in between.
    def fault_from(seed):
        rng = np.random.default_rng([seed, *kind.encode()])
        length = int(rng.integers(300, 900))
        return Fault(kind, rng.uniform(least_size, 1), rng.random(), length, seed)

    return st.builds(fault_from, st.integers(0, 2**32))


def serious_in(table):
    reasons = {reason for row in table for reason in row["reason"].split("; ")}
    return {NAME_BY_REASON[reason] for reason in reasons & NAME_BY_REASON.keys()}


def monitor_status(variables, diverging, keep):
    rule = mt.StopRule(ess=ESS)
    monitor = mt.Monitor(stop=rule, chains=CHAINS, keep=keep)
    for chain in range(CHAINS):
        draws = {name: values[chain] for name, values in variables.items()}
        monitor.extend(chain, draws, divergences=int(diverging[chain].sum()))
    with monitor.judged() as judge:
        return judge.verdict(thorough=True)


def watched(variables, diverging):
    """Give the exit code, the last verdict and the table of `watch`."""
    statuses = []
    conclude = WatchedRun.conclude

    def recording(run):
        statuses.append(conclude(run))
        return statuses[-1]

    with tempfile.TemporaryDirectory() as folder:
        paths = [str(Path(folder, f"out{chain}.csv")) for chain in range(CHAINS)]
        for chain, path in enumerate(paths):
            columns = {name: values[chain] for name, values in variables.items()}
            table = pd.DataFrame({"lp__": 0, "divergent__": diverging[chain] * 1, **columns})
            table.to_csv(path, index=False, float_format="%.17g", na_rep="nan")
        options = ["--ess", str(ESS), "--timeout", "1e-9", "--quiet", "--format", "json"]
        with (
            mock.patch.object(WatchedRun, "conclude", recording),
            contextlib.redirect_stdout(io.StringIO()) as out,
        ):
            code = main(["watch", *paths, *options])
    return code, statuses[0], json.loads(out.getvalue())


def assert_all_agree(fault):
    """Give the serious problems on which all judges with draws agree, and those of the sums."""
    note(fault)
    variables, diverging = fault.planted()
    stats = {"diverging": diverging}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mt.TAVCWarning)
        findings = mt.diagnose(variables, sample_stats=stats).findings
        summary = mt.summary(variables, sample_stats=stats).to_dict("records")
    checks = tuple(dict.fromkeys(findings["check"]))
    serious = set(findings["check"][findings["serious"].astype(bool)])

    rule = mt.StopRule(ess=ESS, min_draws=fault.length)
    verdict = replayed(variables, rule, diverging=diverging).status
    with_draws = monitor_status(variables, diverging, keep=fault.length)
    code, watch_status, watch_table = watched(variables, diverging)

    # The serious problems come first, so equal tuples have the same serious ones.
    for status in (verdict, with_draws, watch_status):
        assert (status.problems, status.serious) == (checks, bool(serious))
        assert not (serious and status.target_met)
    assert serious_in(summary) == serious
    assert [row["reason"] for row in watch_table] == [row["reason"] for row in summary]
    assert (code == 3) == bool(serious)
    assert watch_status.target_met == verdict.target_met

    in_sums = monitor_status(variables, diverging, keep=None)
    assert ("stuck_chain" in in_sums.problems) == ("stuck_chain" in serious)
    return serious, in_sums


@pytest.mark.parametrize("kind", PROBLEM_BY_KIND)
@settings(max_examples=5, phases=[Phase.generate])
@given(data=st.data())
def test_all_judges_agree_on_a_fault_of_any_size(kind, data):
    assert_all_agree(data.draw(faults(kind)))


@pytest.mark.parametrize("kind", [kind for kind in PROBLEM_BY_KIND if kind != "none"])
@settings(max_examples=2, phases=[Phase.generate])
@given(data=st.data())
def test_a_clear_fault_is_found_even_without_draws(kind, data):
    serious, in_sums = assert_all_agree(data.draw(faults(kind, CLEAR)))
    assert PROBLEM_BY_KIND[kind] in serious
    # Running sums have no test of the chains' spread.
    if kind != "spread":
        assert in_sums.serious
        assert in_sums.problems[0] == PROBLEM_BY_KIND[kind]
