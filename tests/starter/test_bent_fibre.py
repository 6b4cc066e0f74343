import pytest

from streamproc.times import SECOND
from streamproc.viewer.run_cache import RunCache
from streamproc.viewer.selection import Selection
from tests.fibre_scenes import Wave, detected, write_scene
from tests.support import command

pytest.importorskip("dascore")


def test_a_p_and_an_sh_on_an_l_give_their_directions_and_one_row_each(tmp_path, monkeypatch):
    """The short leg has a sixth of the P, which is less than `common_mode` lends it of the long leg's."""
    monkeypatch.chdir(tmp_path)
    waves = [Wave(2, "P", 68, 0.17, size=30), Wave(3, "SH", 68, 0.3, size=30)]
    write_scene(tmp_path, [(0, 1), (0, 0), (2, 0)], 10, 50, 4, waves, common=10)
    assert command("init", "data", "--stations", "survey.csv").code == 0
    assert "common_mode" in (tmp_path / "config.yaml").read_text()
    assert command("replay", "config.yaml").code == 0
    for wave in waves:
        assert detected(tmp_path, wave) == (pytest.approx(68, abs=2), pytest.approx(wave.slowness, rel=0.03))
    (bulletin,) = (tmp_path / "out/arrivals").glob("*.csv")
    assert len(bulletin.read_text().splitlines()) == 1 + len(waves)
    span = (onset := int(waves[1].onset.astype("int64"))), onset + 2 * SECOND
    selection = Selection.make(RunCache(tmp_path / "out").recordings, span, (3, 12), 0.5)
    assert "bent fibre" in selection.why_plain_only  # The viewer's other beams would give this SH a P's signs.
