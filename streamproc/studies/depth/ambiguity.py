"""Ambiguity in depth: one solution for each later arrival, however many depths and phases it could mean."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from streamproc.array.sphere import Floats
from streamproc.studies.depth.stacks import Candidate

_MOST_SOLUTIONS = 6
_DOUBTFUL_SHARE = 0.6  # Of a score. If other phases may give more of it than this, the solution is doubtful.
_AMBIGUOUS_SHARE = 0.75  # A reading with this share of the best one's score cannot be ruled out.


class Reading(NamedTuple):
    """An interpretation of an arrival: as this phase, from the trial depth `row`."""

    row: int
    phase: str


@dataclass
class Solution:
    """The depths that one set of later arrivals could mean."""

    candidates: list[Candidate]
    """The depths that its arrival fits about equally, the shallowest first."""
    other_phases: list[Reading] = field(default_factory=list)
    """Phases other than depth phases that would come at its time."""
    is_doubtful: bool = False
    """Whether most of its score may come from such phases."""

    @property
    def score(self) -> float:
        return max(candidate.score for candidate in self.candidates)


def solutions_among(
    ranked: Sequence[Candidate],
    delays: Mapping[str, Floats],
    window: float,
    could_be: Callable[[Reading, Reading], bool],
) -> list[Solution]:
    """Return the solutions among the `ranked` candidates, the best first and the doubtful last.

    `delays` has every phase's at each trial depth. `could_be` tells whether an arrival, read in one way, has a moveout
    that also allows the other.
    """

    def coincide(one: Reading, other: Reading) -> bool:
        return bool(abs(delays[one.phase][one.row] - delays[other.phase][other.row]) < window)

    solutions: list[Solution] = []
    for candidate in ranked:
        own = _readings(candidate)
        # If a solution already has all of its arrivals, it is another reading of those.
        same = (
            solution
            for solution in solutions
            if all(any(coincide(one, other) for other in _readings(solution.candidates[0])) for one in own)
        )
        if solution := next(same, None):
            if candidate.score >= _AMBIGUOUS_SHARE * solution.score:
                solution.candidates.append(candidate)
            continue
        # The source is at this depth, or at the best one so far.
        best = next((solution.candidates for solution in solutions if not solution.is_doubtful), [])
        others = [Reading(each.row, phase) for each in [*best, candidate] for phase in delays if phase[0].isupper()]
        rivals = [
            [other for other in others if other.phase != one.phase and coincide(one, other) and could_be(one, other)]
            for one in own
        ]
        other_phases = {other.phase: other for each in reversed(rivals) for other in reversed(each)}
        suspect = sum(share for share, each in zip(candidate.shares, rivals, strict=True) if each)
        solutions.append(
            Solution([candidate], list(other_phases.values()), suspect > _DOUBTFUL_SHARE * sum(candidate.shares))
        )
    for solution in solutions:
        solution.candidates.sort(key=lambda candidate: candidate.row)
    return sorted(solutions[:_MOST_SOLUTIONS], key=lambda solution: solution.is_doubtful)


def _readings(candidate: Candidate) -> list[Reading]:
    return [Reading(candidate.row, phase) for phase in candidate.phases]
