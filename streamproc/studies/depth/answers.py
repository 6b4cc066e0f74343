"""From peaks of support to answers: one for each echo, however many depths it could mean."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from streamproc.array.sphere import Floats
from streamproc.studies.depth.depth_phases import Candidate

_MOST_ANSWERS = 6
_MOSTLY = 0.6
_AS_GOOD = 0.75  # A reading with this share of the best one's score cannot be ruled out.


class Reading(NamedTuple):
    """An arrival as this phase, from the trial depth `row`."""

    row: int
    phase: str


@dataclass
class Answer:
    candidates: list[Candidate]
    """Those that its arrival supports about equally, the shallowest first."""
    instead: list[Reading] = field(default_factory=list)
    """Phases that are no echoes, and would come at its time."""
    is_doubtful: bool = False
    """Whether most of what supports it may be such phases."""

    @property
    def score(self) -> float:
        return max(candidate.score for candidate in self.candidates)


def answers_among(
    ranked: Sequence[Candidate],
    delays: Mapping[str, Floats],
    window: float,
    could_be: Callable[[Reading, Reading], bool],
) -> list[Answer]:
    """The doubtful come last. `delays` has every phase's at each trial depth, and `ranked` the best first.

    `could_be` tells whether an arrival, read in one way, has a moveout that also allows the other.
    """

    def coincide(one: Reading, other: Reading) -> bool:
        return bool(abs(delays[one.phase][one.row] - delays[other.phase][other.row]) < window)

    answers: list[Answer] = []
    for candidate in ranked:
        own = _readings(candidate)
        # If an answer already has all of its arrivals, it is another reading of those.
        same = (
            answer
            for answer in answers
            if all(any(coincide(one, other) for other in _readings(answer.candidates[0])) for one in own)
        )
        if answer := next(same, None):
            if candidate.score >= _AS_GOOD * answer.score:
                answer.candidates.append(candidate)
            continue
        # The source is at this depth, or at the best one so far.
        best = next((answer.candidates for answer in answers if not answer.is_doubtful), [])
        others = [Reading(each.row, phase) for each in [*best, candidate] for phase in delays if phase[0].isupper()]
        rivals = [
            [other for other in others if other.phase != one.phase and coincide(one, other) and could_be(one, other)]
            for one in own
        ]
        instead = {other.phase: other for each in reversed(rivals) for other in reversed(each)}
        suspect = sum(share for share, each in zip(candidate.shares, rivals, strict=True) if each)
        answers.append(Answer([candidate], list(instead.values()), suspect > _MOSTLY * sum(candidate.shares)))
    for answer in answers:
        answer.candidates.sort(key=lambda candidate: candidate.row)
    return sorted(answers[:_MOST_ANSWERS], key=lambda answer: answer.is_doubtful)


def _readings(candidate: Candidate) -> list[Reading]:
    return [Reading(candidate.row, phase) for phase in candidate.phases]
