"""After a kill or an `--end`, a day file is cut back or removed only if all that would go is the daemon's own."""

import zipfile

import pytest

from streamproc.io.checkpoint import Checkpoint
from streamproc.io.sinks.archive import Archive
from streamproc.runners.live.recovery import recover

HEAD, OLD, NEW = b"time,phase\n", "2020-03-01.csv", "2020-03-02.csv"
SAVED = HEAD + b"1,P\n"
WRITTEN = {OLD: SAVED + b"2,PcP\n3,PKPdf\n", NEW: HEAD + b"4,PcP\n5,PKPdf\n"}


def after_a_restart(directory, day, content, has_ended=False, is_fallback=False):
    """The file's content, or None, if it was left with this one."""
    (folder := directory / "events").mkdir()

    def add(name, row):
        archive.append(folder / name, HEAD, row)
        archive.commit()

    archive = Archive(directory, {})
    archive.layouts = {"events": ""}
    add(OLD, b"1,P\n")
    owned_files = dict(archive.owned_files)
    archive.follow("checkpoint")
    for name, row in [(OLD, b"2,PcP\n"), (OLD, b"3,PKPdf\n"), (NEW, b"4,PcP\n"), (NEW, b"5,PKPdf\n")]:
        add(name, row)
    if has_ended:
        archive.seal()
    if is_fallback:
        archive.follow("a later one, which is damaged")
    assert (folder / day).read_bytes() == WRITTEN[day]
    (folder / day).write_bytes(content)
    recover(directory, Checkpoint({"id": "checkpoint", "until": 0, "files": owned_files}, {}))
    return (folder / day).read_bytes() if (folder / day).exists() else None


@pytest.mark.parametrize(("day", "expected"), [(OLD, SAVED), (NEW, None)])
@pytest.mark.parametrize(("torn_off", "has_ended"), [(0, True), (0, False), (3, False), (8, False)])
def test_its_own_work_is_taken_back_even_if_torn(tmp_path, day, expected, torn_off, has_ended):
    assert after_a_restart(tmp_path, day, WRITTEN[day][: len(WRITTEN[day]) - torn_off], has_ended) == expected
    assert not list(tmp_path.glob("*.zip"))


def test_what_a_later_checkpoint_had_finished_is_copied_first(tmp_path):
    (tmp_path / "taken-back.zip").write_text("an earlier one")
    assert after_a_restart(tmp_path, OLD, WRITTEN[OLD], is_fallback=True) == SAVED
    with zipfile.ZipFile(tmp_path / "taken-back.zip") as copies:
        assert {day: copies.read(f"events/{day}") for day in WRITTEN} == WRITTEN
    assert (tmp_path / "taken-back.1.zip").read_text() == "an earlier one"


@pytest.mark.parametrize("day", [OLD, NEW])
@pytest.mark.parametrize(
    ("old", "new", "has_ended"),
    [
        (b"df\n", b"df\n9,S\n", False),
        (b"PKPdf", b"PKPbc", False),
        (b"PcP", b"ScP", False),
        (b"PcP", b"S", False),
        (b"time", b"when", False),
        (b"PKPdf", b"S", True),
    ],
)
def test_a_file_that_was_edited_since_is_left_alone(tmp_path, day, old, new, has_ended):
    edited = WRITTEN[day].replace(old, new)
    assert after_a_restart(tmp_path, day, edited, has_ended) == edited
