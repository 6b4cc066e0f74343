"""An option's standard alias and its released name are one option."""

import json

import pytest
from pydantic import Field

from docs.make_reference import reference
from streamproc.config.model import Config
from streamproc.config.plan import Plan
from streamproc.config.schema import schema_text
from streamproc.errors import UserError
from streamproc.options import Options
from streamproc.runners.live.resume import fingerprints
from tests.support import XY, write_stations

STEER = {"backazimuth": 40, "slowness": 0.08}
CASES = {
    "frost": ({"type": "frost", "steer": STEER}, "rate", "step_size", 0.03),
    "wiener": ({"type": "wiener", "steer": STEER}, "rate", "step_size", 0.03),
    "predict": ({"type": "predict", "target": "S000"}, "rate", "step_size", 0.03),
    "quality": ({"type": "quality"}, "sick", "reversed_or_mistimed", "flip"),
}
DETECT = {"type": "detect", "band": [0.8, 3], "max_slowness": 0.1}


def triggered(inner):
    return [DETECT, {"type": "triggered", "detections": "detect", "stage": inner}]


def configured(folder, chain):
    write_stations(folder / "stations.csv", XY)
    source = {"type": "synthetic", "duration": 10, "rate": 20}
    return Config({"source": source, "array": {"stations": str(folder / "stations.csv")}, "chain": chain})


def stored(folder, chain):
    """What a checkpoint and run.json hold of the configuration. As text, so that the order of keys counts."""
    config = configured(folder, chain)
    return fingerprints(Plan(config)), json.dumps(config.resolved())


@pytest.mark.parametrize(("stage", "name", "alias", "value"), CASES.values(), ids=CASES)
def test_both_names_give_one_fingerprint_and_one_resolved_configuration(tmp_path, stage, name, alias, value):
    released = stored(tmp_path, [stage | {name: value}])
    assert stored(tmp_path, [stage | {alias: value}]) == released
    assert stored(tmp_path, [stage | {alias.upper(): value}]) == released
    assert stored(tmp_path, [stage])[0] != released[0]
    assert json.loads(released[1])["chain"][0][name] == value
    assert alias not in released[1]


def test_they_do_inside_triggered_too(tmp_path):
    released = stored(tmp_path, triggered({"type": "frost", "rate": 0.03}))
    assert stored(tmp_path, triggered({"type": "frost", "step_size": 0.03})) == released
    assert json.loads(released[1])["chain"][1]["stage"] == {"type": "frost", "rate": 0.03}


def error_of(folder, *keys, nested=False):
    """The message for a frost stage with these further lines, the first of which is line 12."""
    write_stations(folder / "stations.csv", XY)
    head = ["source:", "  type: synthetic", "  duration: 10", "  rate: 20", "array: {stations: stations.csv}", "chain:"]
    head += [f"- {json.dumps(DETECT)}"]
    if nested:
        lines = ["- type: triggered", "  detections: detect", "  stage:", "    type: frost"]
    else:
        lines = ["- type: frost", "  name: quiet", "  taps: 5", "  steer: {slowness: 0}"]
    path = folder / "config.yaml"
    path.write_text("\n".join([*head, *lines, *(" " * (4 if nested else 2) + key for key in keys)]))
    with pytest.raises(UserError) as caught:
        Plan(Config(path))
    return str(caught.value).removeprefix(f"{path}, ")


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("key", ["rate", "step_size", "Step_Size"])
def test_a_bad_value_is_reported_under_the_key_and_line_that_were_written(tmp_path, key, nested):
    place = f"line 12, chain[1].{'stage.' * nested}{key}"
    unstable = f"{place}: 5 is unstable. Use a {key.lower()} from 0 to 1."
    assert error_of(tmp_path, f"{key}: 5", nested=nested) == unstable
    assert error_of(tmp_path, f"{key}: fast", nested=nested).startswith(f"{place}: should be a valid number")
    assert error_of(tmp_path, f"{key}: 0.1", "time_constant: 99", nested=nested).endswith(
        f"give either {key.lower()} or time_constant."
    )


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize(("first", "second"), [("rate", "step_size"), ("step_size", "rate")])
def test_both_names_at_once_are_refused(tmp_path, first, second, nested):
    assert error_of(tmp_path, f"{first}: 0.1", f"{second}: 0.1", nested=nested) == (
        f"line 13, chain[1].{'stage.' * nested}{second}: "
        f"'{second}' and '{first}' are two names for one option. Give only one of them."
    )


@pytest.mark.parametrize(("typed", "meant"), [("stepsize", "step_size"), ("rat", "rate")])
def test_a_typo_is_offered_the_nearer_name(tmp_path, typed, meant):
    assert error_of(tmp_path, f"{typed}: 0.1").endswith(f"Did you mean '{meant}'?")


def test_a_sample_rate_has_no_such_alias():
    with pytest.raises(UserError, match="unknown key 'step_size'"):
        Config({"chain": [{"type": "decimate", "step_size": 10}]})


def test_the_schema_takes_either_name_but_not_both():
    schema = pytest.importorskip("jsonschema").Draft202012Validator(json.loads(schema_text(CASES)))
    for stage, name, alias, value in CASES.values():
        entries = {name: value}, {alias: value}, {name: value, alias: value}, {alias: "fast"}
        assert [schema.is_valid({"chain": [stage | entry]}) for entry in entries] == [True, True, False, False]


def test_the_reference_lists_both_names():
    page = reference()
    for kind, (_, name, alias, _) in CASES.items():
        assert f"| `{alias}` or `{name}` |" in page.split(f"### `type: {kind}`")[1].split("###")[0]


class _Described(Options):
    kept: int = 0
    """First line,
    and second."""
    replaced: int = 0
    """Outdated."""
    given: int = Field(0, description="By Field.")
    """Not this."""
    plain: int = 0


class _Inheriting(_Described):
    replaced: int = 1
    added: int = 0
    """New."""


def test_an_option_is_described_by_its_docstring_where_it_was_last_declared():
    expected = {"kept": "First line,\nand second.", "given": "By Field.", "added": "New."}
    properties = _Inheriting.model_json_schema()["properties"]
    assert {name: each["description"] for name, each in properties.items() if "description" in each} == expected
