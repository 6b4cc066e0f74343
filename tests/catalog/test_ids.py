"""A pick has one id, however the stream is cut, and in every file that names it."""

import numpy as np
import pytest

from streamproc import MAIN, SlownessSearch, Stage, StageOptions, Table
from streamproc.catalog.legacy import undeclared_kind
from streamproc.report.loading.run_folder import RunFolder
from streamproc.report.loading.timeline import Timeline
from streamproc.stages import BUILT_IN, stage_class
from streamproc.viewer.run_cache import RunCache
from tests import bulletins
from tests.folders import folder_with
from tests.support import XY, feed, gather, make_chain, refused, run, split, whole


class Threes(Stage[StageOptions]):
    """At each whole minute three picks with one onset, which it gives a sample apart."""

    def __init__(self, options, source):
        super().__init__(options, source)
        self.outputs[MAIN] = Table({"snr": float}, kind="picks")

    def process(self, window):
        indices = np.arange(window.start, window.start + window.length)
        due = indices[(indices % 1200 < 3) & window.valid[0, window.new]]
        return {MAIN: self.outputs[MAIN].rows(self.source.grid.times(due - due % 1200), snr=due % 1200)}


def threes():
    (chain := make_chain()).add(Threes, StageOptions(type="threes", name="t"))
    return chain


@pytest.mark.parametrize("cut", [5, 11, 12, 13])
def test_simultaneous_picks_get_their_own_ids_across_blocks_and_checkpoints(cut):
    block, first, second = whole(np.ones((len(XY), 1300)), start=1190), threes(), threes()
    before, after = split(block, [cut])
    products = feed(first, [before])
    second.restore(first.snapshot())
    rows = gather(second, products + feed(second, [after]), block)["t"]
    expected = [f"t-19700101T000{minute}00.000000Z{end}" for minute in (1, 2) for end in ("", "-2", "-3")]
    assert (rows.dtype.names, rows["id"].tolist()) == (("time", "snr", "id"), expected)


def test_of_two_simultaneous_picks_only_one_is_the_p():
    p, s = bulletins.exact(bulletins.Quake(0, 50, 10, 300), "P", "S")
    other = bulletins.Row(p.seconds, 120, 0.3)
    associations = bulletins.associate([other, p, s]).arrivals
    ids = bulletins.as_table([other, p, s])["id"].tolist()
    assert associations[["id", "phase"]].tolist() == list(zip(ids, ["", "P", "S"], strict=True))


def test_a_day_that_an_upgrade_cut_in_two_is_read_whole(tmp_path):
    one, two, three = (f"2000-01-01T00:00:0{second}.000000Z" for second in "123")
    files = {
        "2000-01-01.1": f"time,x\n{one},1\n{one},2\n{two},3.1\n",
        "2000-01-01.2": f"time,y\n{one},9\n",  # It was set aside for another reason.
        "2000-01-01": f"time,x,id\n{two},3,kept\n{three},4,also\n",
    }
    (rows,) = folder_with(tmp_path, a=("picks", files)).days("a")
    first = "a-20000101T000001.000000Z"
    assert rows[["x", "id"]].tolist() == [(1, first), (2, f"{first}-2"), (3, "kept"), (4, "also")]


@pytest.mark.parametrize("name", BUILT_IN)
def test_each_table_declares_the_kind_that_its_released_folders_are_read_as(name):
    kind = stage_class(name)
    for options in kind.examples:
        entries = *kind.example_context, {"type": name, **options}
        stage = make_chain(*entries, xy=getattr(kind, "example_positions", XY)).nodes[-1].stage
        for table in (each for each in stage.outputs.values() if isinstance(each, Table)):
            assert table.kind in (undeclared_kind(table.columns, table.formats), "event_picks", "amplitudes")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "pick"}, "Did you mean 'picks'"),
        ({"kind": "spectra"}, "needs the columns frequency"),
        ({"kind": "other", "formats": ("quakeml",)}, "only picks and events"),
        ({"kind": "picks", "formats": ("quakeml",)}, "must have 'csv'"),
        ({"kind": "other", "formats": ("xml",)}, "no format called 'xml'"),
        ({"kind": "picks", "columns": {"id": int}}, "gets its column 'id' from streamproc"),
        ({"kind": "picks", "columns": {"snr": str}}, "'snr' is a number"),
    ],
)
def test_a_table_that_does_not_fit_its_kind_is_refused(arguments, message):
    with refused(message):
        Table(**{"columns": {"x": float}} | arguments)


@pytest.mark.parametrize(
    ("bands", "slowness"), [((0.8, 3), 0.1), ([(0, 3)], 0.1), ([(3, 1)], 0.1), ([], 1), ([(1, 3)], 0)]
)
def test_a_search_that_makes_no_sense_is_refused(bands, slowness):
    with refused("a search needs"):
        SlownessSearch(bands, slowness)


def scripted(picks, holdback=0):
    """A chain whose detector gives each (sample at which it is given, onset in seconds, back-azimuth), and `events`."""

    class Scripted(Stage[StageOptions]):
        def __init__(self, options, source):
            super().__init__(options, source)
            self.outputs[MAIN] = Table({"backazimuth": float, "slowness": float, "label": str}, kind="picks")
            self.holdback = holdback

        def process(self, window):
            _, seconds, angles = (
                np.array([p for p in picks if 0 <= p[0] - window.start < window.length]).reshape(-1, 3).T
            )
            times = (seconds * 1e9).astype(np.int64)
            return {MAIN: self.outputs[MAIN].rows(times, backazimuth=angles, slowness=0.06, label="hello")}

    (chain := make_chain()).add(Scripted, StageOptions(type="scripted", name="p"))
    events = stage_class("events")
    chain.add(events, events.options_model(type="events", name="e", detections="p"))
    block = whole(np.ones((len(XY), 4000)), start=0)
    return run(chain, block, range(100, 4000, 100))


def test_a_plugins_picks_keep_their_text_and_get_their_angles_wrapped():
    assert scripted([(200, 10, -53.5)])["p"][["backazimuth", "label"]].tolist() == [(306.5, "hello")]
    with refused("p: the pick at 1970-01-01T00:00:09.000000Z comes after a later one"):
        scripted([(200, 10, 0), (400, 9, 0)])


@pytest.mark.parametrize("holdback", [0, 3000])
def test_a_pick_that_is_kept_longer_than_its_holdback_is_not_lost_in_silence(holdback, caplog):
    found = len(scripted([(3000, 10, 30)], holdback)["e.arrivals"])
    assert (found, "`holdback` of p's stage" in caplog.text) == ((1, False) if holdback else (0, True))


def test_a_pick_has_the_phase_of_whichever_stage_named_it(tmp_path):
    one, two = (f"2000-01-01T00:00:0{second}.000000Z" for second in "12")
    first, second = (f"a-20000101T00000{second}.000000Z" for second in "12")
    header = "time,event,phase,id\n"
    run = folder_with(
        tmp_path,
        a=("picks", {"2000-01-01": f"time,snr,id\n{one},9,{first}\n{two},9,{second}\n"}),
        near=("associations", {"2000-01-01": f"{header}{one},,,{first}\n{two},x,Pg,{second}\n"}),
        far=("associations", {"2000-01-01": f"{header}{one},y,S,b{first}\n{one},y,P,{first}\n{two},y,pP,{second}\n"}),
    )
    (rows,), (listed,) = run.days("a"), RunCache(tmp_path).lists(Timeline(*run.span()))
    assert RunFolder(tmp_path).phases("a", rows) == listed.associated(rows, "phase") == ["P", "Pg"]


def test_a_pick_that_waited_in_a_released_checkpoint_gets_its_id():
    table, node = bulletins.as_table([bulletins.Row(5, 30, 0.06), bulletins.Row(5, 90, 0.3)]), bulletins.make_node()
    saved = node.snapshot() | {"rows/arrivals": table[list(table.dtype.names[:-1])]}
    node.check(saved)
    node.restore(saved)
    assert node.snapshot()["rows/arrivals"].tobytes() == table.tobytes()
