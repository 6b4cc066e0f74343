"""The defaults that `frost` and `wiener` have with `defaults: 1`."""

from streamproc.stages.learning.lms import StepDefaults

CONSTRAINED_STEP = StepDefaults(0.2)
UNCONSTRAINED_STEP = StepDefaults(0.01)
UNCONSTRAINED_GAIN = 1 / 3
"""Of `wiener`, in noise that is independent from sensor to sensor."""
