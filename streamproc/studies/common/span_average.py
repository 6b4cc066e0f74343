"""What an averaging stage sees in one window as long as the span."""

from typing import Any, TypeVar

from streamproc.engine.data import Channels
from streamproc.io.sources.source import Span
from streamproc.stages.fourier.averages import AveragingStage
from streamproc.studies.common.subject import Average, Subject
from streamproc.theory.spectra import Spectra

StageType = TypeVar("StageType", bound=AveragingStage[Any])


def span_average(subject: Subject[StageType], span: Span) -> tuple[StageType, Average, int, Spectra]:
    """Return the stage, the span's average, the span's centre on the grid, and the matrices of the stage's band."""

    def prepare(options: Any, source: Channels, seconds: float) -> tuple[StageType, int]:
        stage = subject.kind(options.model_copy(update={"window": None}), source)  # type: ignore[call-arg]
        if stage.span > seconds * source.grid.rate:
            stage = subject.kind(options.model_copy(update={"window": seconds}), source)  # type: ignore[call-arg]
        return stage, stage.snapshots.length

    stage, average = subject.average(span, prepare)
    return stage, average, stage.source.grid.index(sum(average.span) // 2), average.matrices[stage.bins]
