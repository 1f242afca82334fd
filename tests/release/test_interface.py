"""A program written against a release keeps working."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import mcmc_tavc as mt
from tests.release import record

FOLDER = Path(__file__).parent
RELEASES = {
    release: json.loads((FOLDER / release / "interface.json").read_text())
    for release in ("ebb5fec", "a4f97df", "c56a654")
}
SIGNATURES = record.signatures()
# Defaults that may differ on purpose, as (name, argument): the new default.
CHANGED_DEFAULTS = {("StopRule", "give_up"): "None", ("diagnose", "ess"): "None"}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")

current_results = cache(record.results)


def released(part):
    return [(release, name) for release in RELEASES for name in RELEASES[release][part]]


@pytest.mark.parametrize(("release", "name"), released("signatures"))
def test_arguments_keep_their_names_places_and_defaults(release, name):
    then = RELEASES[release]["signatures"][name]
    now = SIGNATURES[name]
    positional = [each[:2] for each in then if each[1] in POSITIONAL]
    assert [each[:2] for each in now[: len(positional)]] == positional

    defaults = {argument: default for argument, kind, default in now if kind not in VARIADIC}
    for argument, kind, default in then:
        if kind in VARIADIC:
            assert kind in [each[1] for each in now]
            continue
        default_now = defaults.pop(argument)
        # An argument that was required may gain a default.
        if default:
            assert default_now in (default, CHANGED_DEFAULTS.get((name, argument)))
    assert all(defaults.values()), "An added argument needs a default."


@pytest.mark.parametrize(("release", "name"), released("results"))
def test_results_keep_their_columns_first(release, name):
    then = RELEASES[release]["results"][name]
    assert current_results()[name][: len(then)] == then


@pytest.mark.parametrize(("release", "command"), released("flags"))
def test_commands_keep_their_flags(release, command):
    assert set(RELEASES[release]["flags"][command]) <= set(record.flags(command))


@pytest.mark.parametrize("release", ["a4f97df", "c56a654"])
def test_the_manuals_adapter_stops_thins_and_resumes(release):
    program = {}
    exec((FOLDER / release / "adapter.txt").read_text(), program)
    first = program["idata"]
    assert first.tavc.attrs["target_met"] == 1
    assert first.tavc.attrs["sampler"] == "random walk"
    assert abs(first.tavc["mean"]) < 5 * first.tavc["mcse_mean"]

    def walk(**settings):
        return program["sample_walk"](lambda x: -x * x / 2, np.zeros(4), seed=1, **settings)

    longer = walk(stop=mt.StopRule(ess=1500), resume=first)
    length = first.posterior.sizes["draw"]
    assert longer.tavc["ess_mean"] >= 1500
    np.testing.assert_array_equal(longer.posterior["x"][:, :length], first.posterior["x"])
    thinned = walk(stop=None, draws=400, keep=100)
    assert thinned.posterior["draw"].values.tolist() == list(range(0, 400, 4))
