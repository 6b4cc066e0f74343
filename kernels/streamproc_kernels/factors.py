"""Hermitian matrices and their factors L D L*, at WIDTH frequencies at once.

A triangle holds the rows of a lower triangle one after another. A factor is one with L below its diagonal and D on it.
"""

from typing import TypeAlias

from streamproc_kernels.arrays import Float64_1D, Float64_2D, Float64_3D, Int_1D
from streamproc_kernels.compiler import helper, kernel
from streamproc_kernels.complex_vectors import (
    WIDTH,
    Pair,
    aligned_zeros,
    conjugate,
    constant,
    get,
    less_product,
    plus_product,
    power,
    put,
    scaled,
)
from streamproc_kernels.vectors import load, splat

Three: TypeAlias = tuple[Pair, Pair, Pair]


@helper
def row_start(row: int) -> int:
    return row * (row + 1) // 2


@kernel
def add_outer(triangle: Float64_2D, retention: float, vector: Float64_2D) -> None:
    """R = retention R + v v*."""
    keep = splat(retention, WIDTH)
    for i in range(len(vector)):
        own, first = get(vector, i), row_start(i)
        for j in range(i + 1):
            kept = scaled(get(triangle, first + j), keep)
            put(triangle, first + j, plus_product(kept, own, conjugate(get(vector, j))))


@kernel
def factorise(triangle: Float64_2D, rows: Int_1D, loadings: Float64_1D, factor: Float64_2D) -> None:
    """Factor these rows and columns of R, plus the diagonal loading, as L D L*. It costs n^3 / 6 products."""
    pending, one = aligned_zeros(1, len(rows))[0], splat(1.0, WIDTH)  # The row of L D that is being found.
    for i in range(len(rows)):
        source, first = row_start(rows[i]), row_start(i)
        pivot = get(triangle, source + rows[i])[0] + load(loadings, 0, WIDTH)
        for j in range(i):
            # Two sums, so that neither waits for its own last product.
            even, odd, other = get(triangle, source + rows[j]), constant(0.0), row_start(j)
            for k in range(0, j - 1, 2):
                even = less_product(even, get(pending, k), conjugate(get(factor, other + k)))
                odd = less_product(odd, get(pending, k + 1), conjugate(get(factor, other + k + 1)))
            if j % 2:
                even = less_product(even, get(pending, j - 1), conjugate(get(factor, other + j - 1)))
            value, reciprocal = (even[0] + odd[0], even[1] + odd[1]), one / get(factor, other + j)[0]
            put(pending, j, value)
            put(factor, first + j, scaled(value, reciprocal))
            pivot = pivot - power(value) * reciprocal
        put(factor, first + i, (pivot, splat(0.0, WIDTH)))


@kernel
def update_factor(factor: Float64_2D, rows: Int_1D, retention: float, vector: Float64_2D) -> None:
    """Make the rank-one update L D L* = retention L D L* + v v*, for these rows of v, in n^2 products.

    With p = L^-1 v, D + p p* has a factor whose entry (i, k) is p[i] gains[k], and L is multiplied by that.
    """
    solved, gains = aligned_zeros(1, len(rows))[0], aligned_zeros(1, len(rows))[0]
    left = splat(1.0, WIDTH)  # The share of p p* that earlier pivots have not taken up.
    for i in range(len(rows)):
        rest, first = get(vector, rows[i]), row_start(i)
        for k in range(i):
            entry = get(factor, first + k)
            rest = less_product(rest, entry, get(solved, k))
            put(factor, first + k, plus_product(entry, get(gains, k), rest))
        old = get(factor, first + i)[0] * splat(retention, WIDTH)
        new = old + left * power(rest)
        put(factor, first + i, (new, splat(0.0, WIDTH)))
        put(solved, i, rest)
        put(gains, i, scaled(conjugate(rest), left / new))
        left = left * old / new


@helper
def _get_three(vectors: Float64_3D, row: int) -> Three:
    return get(vectors[0], row), get(vectors[1], row), get(vectors[2], row)


@helper
def _put_three(vectors: Float64_3D, row: int, values: Three) -> None:
    for index in range(3):
        put(vectors[index], row, values[index])


@helper
def _less_three(rests: Three, entry: Pair, values: Three) -> Three:
    first, second = less_product(rests[0], entry, values[0]), less_product(rests[1], entry, values[1])
    return first, second, less_product(rests[2], entry, values[2])


@kernel
def _solve_three(factor: Float64_2D, vectors: Float64_3D) -> None:
    """Replace three vectors v by L^-1 v. Reading is the cost, so two rows of L go through them together."""
    for i in range(vectors.shape[1] % 2, vectors.shape[1], 2):  # The first row needs no work.
        upper, lower = _get_three(vectors, i), _get_three(vectors, i + 1)
        for k in range(i):
            solved = _get_three(vectors, k)
            upper = _less_three(upper, get(factor, row_start(i) + k), solved)
            lower = _less_three(lower, get(factor, row_start(i + 1) + k), solved)
        _put_three(vectors, i, upper)
        _put_three(vectors, i + 1, _less_three(lower, get(factor, row_start(i + 1) + i), upper))


@kernel
def inverse_products(factor: Float64_2D, vectors: Float64_3D, products: Float64_3D) -> None:
    """products[a, b] = v[a]* (L D L*)^-1 v[b]. The vectors, a multiple of three, are overwritten."""
    for first in range(0, len(vectors), 3):
        _solve_three(factor, vectors[first : first + 3])
    for a in range(len(vectors)):
        for b in range(a + 1):
            left, right, total = vectors[a], vectors[b], constant(0.0)
            for i in range(len(left)):
                reciprocal = splat(1.0, WIDTH) / get(factor, row_start(i) + i)[0]
                total = plus_product(total, scaled(conjugate(get(left, i)), reciprocal), get(right, i))
            put(products[b], a, conjugate(total))
            put(products[a], b, total)


@kernel
def downdate(products: Float64_3D, index: int, weights: Float64_1D) -> None:
    """Make `inverse_products` those of the matrix less weights v v*, for v = v[index] (Sherman and Morrison)."""
    weight, through = load(weights, 0, WIDTH), products[index].copy()
    gain = weight / (splat(1.0, WIDTH) - weight * get(through, index)[0])
    for a in range(len(products)):
        left, row = scaled(conjugate(get(through, a)), gain), products[a]
        for b in range(len(products)):
            put(row, b, plus_product(get(row, b), left, get(through, b)))
