"""Hermitian matrices and their factors L D L*, at WIDTH frequencies at once.

A triangle holds the rows of a lower triangle one after another. A factor is one with L below its diagonal and D on it.
A vector v is "solved" when it has been replaced by L^-1 v.
"""

from streamproc_kernels.arrays import Bool_1D, Float64_1D, Float64_2D, Float64_3D, Int_1D
from streamproc_kernels.compiler import helper, kernel
from streamproc_kernels.complex_vectors import (
    WIDTH,
    aligned_zeros,
    conjugate,
    constant,
    get,
    get_of,
    less_product,
    plus_product,
    power,
    put,
    put_of,
    scaled,
)
from streamproc_kernels.vectors import load, multiply_add, splat, store

_PANEL = 6  # Rows of a new factor that are found in one pass over the earlier ones.
_SOLVED_COLUMNS = 24  # That many of a panel, 18 kB, stay in the L1 cache while the factor streams past.
_UPDATED_COLUMNS = 72  # The same for the two vectors of an update.


@helper
def row_start(row: int) -> int:
    return row * (row + 1) // 2


@kernel
def add_outer(triangle: Float64_2D, retention: float, vector: Float64_2D, used: Bool_1D, squares: Float64_1D) -> None:
    """R = retention R + v v*, and `squares` is the sum of |R|^2 below the diagonal, in the rows and columns `used`."""
    keep, real, imaginary = splat(retention, WIDTH), splat(0.0, WIDTH), splat(0.0, WIDTH)
    for i in range(len(vector)):
        own, first, counted = get(vector, i), row_start(i), i if used[i] else 0
        for j in range(i + 1):
            entry = plus_product(scaled(get(triangle, first + j), keep), own, conjugate(get(vector, j)))
            put(triangle, first + j, entry)
            if j < counted and used[j]:
                real, imaginary = multiply_add(entry[0], entry[0], real), multiply_add(entry[1], entry[1], imaginary)
    store(squares, 0, real + imaginary)


@kernel
def solve(factor: Float64_2D, size: int, vectors: Float64_3D) -> None:
    """Solve the first `size` rows of an even number of vectors."""
    for column in range(0, size, _SOLVED_COLUMNS):
        for i in range(column + 1, size):
            first, stop = row_start(i), min(column + _SOLVED_COLUMNS, i)
            for index in range(0, len(vectors), 2):  # Two sums, so that neither waits for its own last product.
                one, other = get_of(vectors, index, i), get_of(vectors, index + 1, i)
                for k in range(column, stop):
                    entry = get(factor, first + k)
                    one = less_product(one, entry, get_of(vectors, index, k))
                    other = less_product(other, entry, get_of(vectors, index + 1, k))
                put_of(vectors, index, i, one)
                put_of(vectors, index + 1, i, other)


@kernel
def factorise(triangle: Float64_2D, rows: Int_1D, loadings: Float64_1D, factor: Float64_2D) -> None:
    """Factor these rows and columns of R, plus the diagonal loading, as L D L*. It costs n^3 / 6 products.

    A row of L D is the conjugate of a column of R that the earlier rows have solved.
    """
    panel, one = aligned_zeros(_PANEL, len(rows)), splat(1.0, WIDTH)
    for top in range(0, len(rows), _PANEL):
        count = min(_PANEL, len(rows) - top)
        for index in range(count):
            for j in range(top + index):
                put_of(panel, index, j, conjugate(get(triangle, row_start(rows[top + index]) + rows[j])))
        solve(factor, top, panel[: count + count % 2])
        for i in range(top, top + count):
            column, pivot = panel[i - top], get(triangle, row_start(rows[i]) + rows[i])[0] + load(loadings, 0, WIDTH)
            for j in range(i):
                value, first = get(column, j), row_start(j)
                for k in range(j if j >= top else 0):
                    value = less_product(value, get(factor, first + k), get(column, k))
                put(column, j, value)
                reciprocal = one / get(factor, first + j)[0]
                put(factor, row_start(i) + j, scaled(conjugate(value), reciprocal))
                pivot = pivot - power(value) * reciprocal
            put(factor, row_start(i) + i, (pivot, splat(0.0, WIDTH)))


@kernel
def update_factor(
    factor: Float64_2D, size: int, retention: float, weights: Float64_1D, vector: Float64_2D, gains: Float64_2D
) -> None:
    """Make the rank-one update L D L* = retention L D L* + weights v v*, in n^2 products.

    v is replaced by p, its solution by the old factor. D + weights p p* has a factor whose entry (i, k) is
    p[i] gains[k], and L is multiplied by that.
    """
    left = load(weights, 0, WIDTH)  # The weight of p p* that earlier pivots have not taken up.
    for column in range(0, size, _UPDATED_COLUMNS):
        stop = column + _UPDATED_COLUMNS
        for i in range(column, size):
            rest, first = get(vector, i), row_start(i)
            for k in range(column, min(stop, i)):
                entry = get(factor, first + k)
                rest = less_product(rest, entry, get(vector, k))
                put(factor, first + k, plus_product(entry, get(gains, k), rest))
            put(vector, i, rest)
            if i < stop:
                old = get(factor, first + i)[0] * splat(retention, WIDTH)
                new = old + left * power(rest)
                put(factor, first + i, (new, splat(0.0, WIDTH)))
                share = left / new
                put(gains, i, scaled(conjugate(rest), share))
                left = share * old


@kernel
def carry(size: int, vector: Float64_2D, gains: Float64_2D, before: Float64_2D, after: Float64_2D) -> None:
    """Turn a solution by the factor before `update_factor` into that by the one after it, in 2 n products."""
    taken = constant(0.0)
    for i in range(size):
        value = less_product(get(before, i), get(vector, i), taken)
        put(after, i, value)
        taken = plus_product(taken, get(gains, i), value)


@kernel
def inverse_products(
    factor: Float64_2D, size: int, solved: Float64_3D, scratch: Float64_3D, products: Float64_3D
) -> None:
    """products[a, b] = v[a]* (L D L*)^-1 v[b], from an even number of solved vectors. `scratch` has their shape."""
    for i in range(size):
        reciprocal = splat(1.0, WIDTH) / get(factor, row_start(i) + i)[0]
        for a in range(len(solved)):
            put_of(scratch, a, i, scaled(conjugate(get_of(solved, a, i)), reciprocal))
    for a in range(len(solved)):
        for b in range(0, a + 1, 2):
            one = other = constant(0.0)
            for i in range(size):
                left = get_of(scratch, a, i)
                one = plus_product(one, left, get_of(solved, b, i))
                other = plus_product(other, left, get_of(solved, b + 1, i))
            put_of(products, b, a, conjugate(one))
            put_of(products, a, b, one)
            put_of(products, b + 1, a, conjugate(other))
            put_of(products, a, b + 1, other)


@kernel
def downdate(products: Float64_3D, index: int, share: float, weights: Float64_1D, through: Float64_2D) -> None:
    """Make `inverse_products` those of the matrix less share weights v v*, for v = v[index] (Sherman and Morrison).

    `through` is scratch for a row.
    """
    for b in range(len(products)):
        put(through, b, get_of(products, index, b))
    weight = splat(share, WIDTH) * load(weights, 0, WIDTH)
    gain = weight / (splat(1.0, WIDTH) - weight * get(through, index)[0])
    for a in range(len(products)):
        left = scaled(conjugate(get(through, a)), gain)
        for b in range(len(products)):
            put_of(products, a, b, plus_product(get_of(products, a, b), left, get(through, b)))
