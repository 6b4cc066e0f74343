import json
from pathlib import Path

import jsonschema
import pytest
import yaml

from streamproc.config.model import Config
from streamproc.config.network import NetworkConfig, read_config
from tests.support import refused

FILE = """\
source: {type: seedlink, address: "127.0.0.1:18000", max_wait: 30}
array: {stations: stations.csv, min_channels: 3}
chain:
  - {name: arrivals, type: detect, max_slowness: 0.1}
chains:
  small:
    - {name: band, type: bandpass, band: [2, 8]}
    - {name: arrivals, type: detect, max_slowness: 0.4}
sites:
  YKA: {channels: "YK*"}
  KTK:
    channels: "KTK*"
    chain: small
    min_channels: 4
    source: {address: "127.0.0.1:18001"}
  north-field:
    channels: "N*"
    source: {type: files, paths: [north]}
    chain:
      - {name: loud, type: pmcc}
  FAR: {follow: ../far}
output: {directory: results}
"""


@pytest.fixture
def write(tmp_path):
    def written(old="", new=""):
        assert old in FILE
        (path := tmp_path / "net.yaml").write_text(FILE.replace(old, new, 1).replace("pmcc", "detect, max_slowness: 4"))
        return path

    return written


def test_a_site_has_its_own_keys_over_the_shared_ones(write, tmp_path):
    sites = read_config(write()).sites
    yka, ktk, north = (sites[name].config for name in ("YKA", "KTK", "north-field"))
    assert [each.array.min_channels for each in (yka, ktk, north)] == [3, 4, 3]
    assert ktk.array.stations == [tmp_path / "stations.csv"]
    assert [each.source.model_dump(include={"address", "max_wait"}) for each in (yka, ktk)] == [
        {"address": "127.0.0.1:18000", "max_wait": 30},
        {"address": "127.0.0.1:18001", "max_wait": 30},
    ]
    assert north.source.paths == [tmp_path / "north"]
    assert [[o.name for _, o in each.stages] for each in (yka, ktk, north)] == [
        ["arrivals"],
        ["band", "arrivals"],
        ["loud"],
    ]
    assert [(each.array.site, each.array.code) for each in (ktk, north)] == [("KTK", "KTK"), ("north-field", None)]
    assert ktk.output.directory == tmp_path / "results/KTK"
    assert (sites["FAR"].config, sites["FAR"].directory) == (None, tmp_path / "../far")


def test_one_site_of_the_file_is_an_arrays_configuration(write):
    path = write()
    alone, in_network = Config(f"{path}:KTK").resolved(), NetworkConfig(path).sites["KTK"].config.resolved()
    assert alone | {"daemon": None} == in_network | {"daemon": None}
    with refused(r"this is a network.*net.yaml:YKA"):
        Config(path)
    with refused("no site 'KTk'. Did you mean 'KTK'"):
        Config(f"{path}:KTk")
    with refused("line 21, sites.FAR: it runs on its own"):
        Config(f"{path}:FAR")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[2, 8]", "[8, 2]", r"line 7, chains.small\[0\].band: the low corner"),
        ("0.1}", "-1}", r"line 4, chain\[0\].max_slowness"),
        ("type: pmcc", "type: pmc", r"line 20, sites.north-field.chain\[0\].type: unknown stage"),
        ("chain: small", "chain: smal", "line 13, sites.KTK.chain: .*Did you mean 'small'"),
        ("min_channels: 4", "min_chanels: 4", "line 14, sites.KTK.min_chanels: .*Did you mean 'min_channels'"),
        ("18001", "port", "line 15, sites.KTK.source.address"),
        ("max_wait: 30", "max_wait: -3", "line 1, source.max_wait"),
        ("YKA:", "ktk:", "sites.KTK: the name 'KTK' is taken"),
        ("YKA:", "Events:", "the name 'Events' is taken"),
        ("YKA:", "../up:", "names a folder"),
        ('{channels: "YK*"}', "", "line 10, sites.YKA: it would take every sensor"),
        ("../far", "../far, rate: 20", "has its own configuration; take out 'rate'"),
        ("min_channels: 3", "code: ONE", "line 2, array.code: this is one site's own"),
    ],
)
def test_a_fault_names_the_line_where_it_was_written(write, old, new, message):
    with refused(message):
        read_config(write(old, new))


def test_the_schema_takes_a_network_and_checks_its_chains(write):
    schema = json.loads((Path(__file__).parents[2] / "docs/config.schema.json").read_text())
    jsonschema.validate(yaml.safe_load(write().read_text()), schema)
    for old in ("type: bandpass", "type: pmcc"):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(yaml.safe_load(write(old, "type: none").read_text()), schema)
