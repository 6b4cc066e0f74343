"""Whatever a release offered is still offered. Add a file to tests/samples for each release, and never edit one."""

import json

import pytest

from tests.interface import offered, outputs_of
from tests.support import ROOT

RELEASED = [
    each for path in sorted(ROOT.glob("tests/samples/interface-*.json")) for each in json.loads(path.read_text())
]


def test_names_arguments_commands_flags_and_keys_remain():
    facts = {each for each in RELEASED if isinstance(each, str)}
    assert len(facts) > 1000
    assert sorted(facts - set(offered())) == []


@pytest.mark.parametrize(
    "example", [each for each in RELEASED if isinstance(each, dict)], ids=lambda each: each["chain"][-1]["type"]
)
def test_a_chain_keeps_its_outputs_ids_and_columns(example):
    assert sorted(set(example["gives"]) - set(outputs_of(example["chain"], example["xy"]))) == []
