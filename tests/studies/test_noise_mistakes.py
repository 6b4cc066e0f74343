import pytest

from tests.studies.scenes import BANDPASS, STEER

LATE = {"type": "mcf", "steer": STEER, "train": ["2020-03-01T12:03:00", "2020-03-01T12:30:00"]}
EARLY = {"type": "equalize", "steer": STEER, "train": ["2019-01-01T00:00", "2019-01-01T00:01"], "write": True}


@pytest.mark.parametrize(
    ("arguments", "entry", "message"),
    [
        (["replay"], LATE, "chain[0].train: the design span is outside the data"),
        (["check"], EARLY, "the design span is outside the data"),
        (["mcf"], LATE, "the design span is outside the data"),
        (["equalize"], EARLY, "the design span is outside the data"),
        (["mcf"], BANDPASS, "no mcf stage"),
        (["gain", "--band", 1, 2], LATE, "`noise` model"),
        (["spectrum", "--start", "2021-01-01"], BANDPASS, "outside the data"),
        (["spectrum", "--stage", "other"], BANDPASS, "no spectrum stage called"),
        (["group-coherence", "--groups", "S00*", "S001"], BANDPASS, "overlap"),
        (["kline"], {"type": "kline", "channels": "S00[0156]", "band": [1, 2]}, "no straight arm"),
    ],
)
def test_a_mistake_is_named(analyze, tmp_path, arguments, entry, message):
    result = analyze(*arguments, chain=[entry])
    assert (result.code, message in result.err) == (2, True), result.err
    assert not (tmp_path / "out").exists()
