"""The `detect` stage: beamforming, a CFAR trigger, coda suppression and onset picking.

band.py      filters one band, forms its beams, and gives the detection statistic and its thresholds
whitener.py  whitens the sensors for that statistic, in frequency and in space
coda.py      keeps each beam's coda level, which a later phase must exceed
tracker.py   turns threshold crossings into detections, each with a start and an end
measure.py   picks a detection's onset, and measures its direction, amplitude and polarisation
bent_fibre.py  does that where a wave's sign changes from channel to channel
tuning.py    holds every tuned constant
legacy.py    serves `defaults: 1` and checkpoint format 1
"""

from streamproc.stages.detect.options import DetectOptions
from streamproc.stages.detect.stage import Detect

__all__ = ["Detect", "DetectOptions"]
