"""A program written against a release keeps working."""

import json
from pathlib import Path

import pytest

from tests.release import record

RELEASED = json.loads((Path(__file__).parent / "ebb5fec/interface.json").read_text())
SIGNATURES = record.signatures()


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_arguments_keep_their_names_places_and_defaults(name):
    then, now = RELEASED["signatures"][name], SIGNATURES[name]
    positional = [each for each in then if each[1] in ("POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")]
    assert now[: len(positional)] == positional
    defaults = {argument: default for argument, _, default in now}
    assert {argument: defaults.get(argument) for argument, _, _ in then} == {
        argument: default for argument, _, default in then
    }
    added = set(defaults) - {argument for argument, _, _ in then}
    assert all(defaults[argument] for argument in added)


def test_results_keep_their_columns_first():
    now = record.results()
    for name, then in RELEASED["results"].items():
        assert now[name][: len(then)] == then, name


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_commands_keep_their_flags(command):
    assert set(RELEASED["flags"][command]) <= set(record.flags(command))
