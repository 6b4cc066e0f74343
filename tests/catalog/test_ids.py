"""A pick has one id, however the stream is cut, and in every file that names it."""

import numpy as np
import pytest

from streamproc import MAIN, Stage, StageOptions, Table
from streamproc.catalog.legacy import undeclared_kind
from streamproc.stages import BUILT_IN, stage_class
from tests import bulletins
from tests.folders import folder_with
from tests.support import XY, feed, gather, make_chain, split, whole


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
        "2000-01-01.1": f"time,x\n{one},1\n{one},2\n{two},3\n",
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
            assert table.kind in (undeclared_kind(table.columns, table.formats), "event_picks")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "pick"}, "Did you mean 'picks'"),
        ({"kind": "spectra"}, "needs the columns frequency"),
        ({"kind": "other", "formats": ("quakeml",)}, "only picks and events"),
    ],
)
def test_a_table_that_does_not_fit_its_kind_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Table({"x": float}, **arguments)


def test_a_pick_that_waited_in_a_released_checkpoint_gets_its_id():
    table, node = bulletins.as_table([bulletins.Row(5, 30, 0.06), bulletins.Row(5, 90, 0.3)]), bulletins.make_node()
    saved = node.snapshot() | {"rows/arrivals": table[list(table.dtype.names[:-1])]}
    node.check(saved)
    node.restore(saved)
    assert node.snapshot()["rows/arrivals"].tolist() == table.tolist()
