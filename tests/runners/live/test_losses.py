import numpy as np

from streamproc.engine.buffers import RingBuffers
from streamproc.engine.data import Block
from streamproc.engine.grid import Grid
from streamproc.runners.live.losses import LossCounter
from tests.support import XY, make_array


def block(start, *masks):
    valid = np.array([[mark == "x" for mark in mask] for mask in masks])
    return Block(start, np.zeros(valid.shape), valid)


def test_gaps_within_and_between_blocks_count_from_each_channels_first_sample(caplog):
    losses = LossCounter(RingBuffers(make_array(XY[:3]), Grid.at(1), 4), start=None)
    for now, each in enumerate([block(0, "xxxx", "..x.", "...."), block(10, "xxxx", ".xxx", "..xx")]):
        losses.observe(each)
        losses.log_losses(now)
    assert losses.counts.tolist() == [6, 8, 0]
    losses.observe(block(14, "x.xx", "xxxx", "xxxx"))
    losses.log_losses(30)
    assert len(caplog.messages) == 2
    losses.log_losses(61)
    assert [message.replace("1970-01-01T00:00:", "").replace(".000000Z", "") for message in caplog.messages] == [
        "Lost 6 samples between 04 and 10 of XX.S000..SHZ.",
        "Lost 8 samples between 03 and 11 of XX.S001..SHZ.",
        "Lost 1 samples between 15 and 16 of XX.S000..SHZ.",
    ]
