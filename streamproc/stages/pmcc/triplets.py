"""The triplets of sensors from which progressive correlation starts (Cansi 1995)."""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray

_MOST_TRIPLETS = 12


def seed_triplets(positions: NDArray[np.float64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return small, well-shaped triplets; and for each, all the sensors by their distance from it.

    Short sides skip the fewest cycles. Each sensor offers its best few, so that no one sensor is in them all.
    """
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)

    def cost(triplet: tuple[int, ...]) -> float:
        (ax, ay), (bx, by) = positions[list(triplet[1:])] - positions[triplet[0]]
        longest = max(distances[pair] for pair in combinations(triplet, 2))
        return float(longest**3 / max(abs(ax * by - ay * bx), 1e-30))

    offered = set()
    for sensor in range(0, len(positions), -(-len(positions) // 50)):
        near = [other for other in np.argsort(distances[sensor], kind="stable")[:17].tolist() if other != sensor]
        triplets = [tuple(sorted((sensor, *pair))) for pair in combinations(near, 2)]
        offered.update(sorted(triplets, key=cost)[:3])
    ranked = sorted(sorted(offered), key=cost)
    chosen = np.array([triplet for triplet in ranked if cost(triplet) < 20 * cost(ranked[0])][:_MOST_TRIPLETS])
    return chosen, np.argsort(distances[chosen].sum(axis=1), axis=1, kind="stable")
