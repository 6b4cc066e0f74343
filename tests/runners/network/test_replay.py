"""A network's replay: its sites are ordinary runs, whatever runs them."""

import csv
import json
import re

import numpy as np
import obspy
import pytest
from obspy.geodetics import gps2dist_azimuth

import streamproc
from streamproc.cli import display
from streamproc.runners.network.slips import misplaced
from streamproc.runners.record import Warnings
from tests.runners.live.network_scene import BAND, STATION_CHAIN, Place, packets
from tests.support import command, files_in, write_config

EPICENTRE = (60.2, 10.3)
PLACES = {
    "NOR": Place(60.9, 10.0, sensors=7),
    "EAS": Place(60.1, 11.9, rate=40),
    "SOU": Place(59.5, 10.6, components="ZNE"),
    "WES": Place(60.0, 8.8),
    "MID": Place(60.5, 11.0),
}


def rows_of(folder):
    return [row for path in sorted(folder.glob("*.csv")) for row in csv.DictReader(path.read_text().splitlines())]


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    folder = tmp_path_factory.mktemp("network")
    stream = obspy.Stream()
    for packet in packets(PLACES, [(150, *EPICENTRE, 5)], 300):
        stream += obspy.Trace(packet.samples, {"starttime": packet.start / 1e9, "sampling_rate": packet.rate})
        stream[-1].id = packet.channel
    stream.write(folder / "all.mseed", "MSEED")
    listed = [",".join(map(str, each)) for name, place in PLACES.items() for each in place.channels(name)]
    (folder / "stations.csv").write_text("\n".join(["id,latitude,longitude", *listed]))
    config = {
        "source": {"type": "files", "paths": ["all.mseed"]},
        "array": {"stations": str(folder / "stations.csv")},
        "chain": STATION_CHAIN,
        "sites": {name: {"channels": f"XX.{name}*"} for name in PLACES},
        "network": {"p_velocity": 6, "window": 60},
    }
    config["sites"]["NOR"]["chain"] = [BAND, {"name": "arrivals", "type": "detect", "max_slowness": 0.3}]
    result = command("replay", write_config(folder, config), "--threads", 2)
    return folder, config, stream, result


def test_the_event_is_found_and_its_picks_are_the_sites(network):
    folder, _, _, result = network
    (event,) = rows_of(folder / "out/events")
    miss = gps2dist_azimuth(float(event["latitude"]), float(event["longitude"]), *EPICENTRE)[0] / 1000
    assert miss < min(5, float(event["error_km"]))
    own = [row["id"] for name in PLACES for row in rows_of(folder / "out" / name / "arrivals")]
    assert sorted(row["id"] for row in rows_of(folder / "out/events.arrivals")) == sorted(own)
    assert {name.partition("/")[0] for name in own} == set(PLACES)
    assert "1 event from" in result.out


def test_a_site_alone_writes_what_it_does_in_the_network(network, tmp_path):
    folder = network[0]
    command("replay", f"{folder / 'config.yaml'}:NOR", "--output", tmp_path, "--threads", 1)
    assert files_in(tmp_path) == files_in(folder / "out/NOR") != {}


def test_workers_give_the_same_bulletin(network, tmp_path):
    folder = network[0]
    command("replay", folder / "config.yaml", "--output", tmp_path, "--workers", 1)
    for table in ("events", "events.arrivals"):
        assert rows_of(tmp_path / table) == rows_of(folder / "out" / table)


def test_python_gives_the_same_from_a_stream(network):
    folder, config, stream, _ = network
    with pytest.warns(UserWarning, match="no magnitude"):
        result = streamproc.replay(config, stream)
    assert result.tables["events"]["latitude"].tolist() == [float(rows_of(folder / "out/events")[0]["latitude"])]
    written = obspy.read(folder / "out/EAS/band/*.mseed").merge()
    np.testing.assert_array_equal(result.sites["EAS"].traces["band"][0].data, written[0].data)


@pytest.mark.parametrize("verb", ["check", "replay"])
def test_a_site_with_bad_metadata_is_named_and_the_others_run(network, tmp_path, verb):
    folder, config, _, _ = network
    (tmp_path / "wes.xml").write_text("<FDSNStationXML><Netw")
    sites = config["sites"] | {"WES": {"channels": "XX.WES*", "stations": "wes.xml"}, "TWIN": {"channels": "XX.MID*"}}
    result = command(verb, write_config(tmp_path, config | {"sites": sites}), folder / "all.mseed")
    assert "WES is left out" in result.err
    assert "MID and TWIN both have XX.MID00..SHZ" in result.err
    if verb == "replay":
        assert "wes.xml" in json.loads((tmp_path / "out/run.json").read_text())["network"]["sites"]["WES"]["left_out"]
        assert len(rows_of(tmp_path / "out/events")) == 1


def test_it_says_why_an_event_has_no_magnitude(network):
    assert "no magnitude for 1 event, as no site has a standard amplitude" in network[3].err


def test_lost_samples_a_wrong_date_and_a_wrong_sign_are_named(network, tmp_path):
    folder, config, stream, _ = network
    start = stream[0].stats.starttime
    stream = stream.copy().merge().trim(start, start + 30)
    stream.select(station="WES*")[0].stats.starttime -= 1024 * 7 * 86400  # A GPS week rollover.
    stream.remove(east := stream.select(station="EAS*")[0])
    (stream + east.slice(start, start + 10) + east.slice(start + 12)).write(tmp_path / "all.mseed", "MSEED")
    listed = (folder / "stations.csv").read_text()
    (tmp_path / "stations.csv").write_text(re.sub(r"(XX\.MID[^,]*),", r"\1,-", listed))
    result = command("replay", write_config(tmp_path, config | {"array": {"stations": "stations.csv"}}))
    assert f"Missing: 79 samples, on {east.id}." in result.out
    assert re.findall(r"(\w+)'s data begin", result.err) == ["WES"]
    assert re.findall(r"(\w+) is [\d,]+ km from the other sites, and its (\w+)", result.err) == [("MID", "latitude")]


@pytest.mark.parametrize(
    ("place", "slip"), [((10, 60), "swapped"), ((60, -10), "longitude's sign"), ((0, 0), "both 0"), ((40, 80), None)]
)
def test_a_distant_site_is_doubted_only_if_a_slip_explains_it(place, slip):
    said = list(misplaced({"A": (60, 10), "B": (60.2, 10), "C": (60, 10.4), "D": place}))
    assert [slip in each for each in said] == [True] * bool(slip)


def test_a_warning_that_comes_while_others_are_printed_is_printed_too(monkeypatch):
    warnings, printed = Warnings(), []
    warnings.messages.append("first")

    def print_slowly(_, messages):
        printed.extend(messages)
        warnings.messages += ["second"] * (messages == ["first"])

    monkeypatch.setattr(display, "_print_warnings", print_slowly)
    with display.progress_bar(warnings) as progress:
        progress(0.5)
    assert printed == ["first", "second"]
