"""Solving (J'J + damping I) s = b, in the way that suits the size and the sparsity of J."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, cg, splu

from algorithms.arrays import Floats
from algorithms.parts.derivatives.colouring import MAX_ENTRIES, dense_rows
from algorithms.parts.derivatives.steps import BATCH_NUMBERS

_MAX_SPECTRAL_SIZE = 150
"""Up to this many variables the equations are solved by singular values, which is the most accurate."""
_DENSE_SHARE = 0.1
"""A Jacobian with more than this fraction of entries is treated as a dense matrix."""
_MAX_ENVELOPE = 10_000_000
"""Sparse equations are solved iteratively if their factors could have more entries than this."""
_MAX_ITERATIONS = 500
"""The most iterations of conjugate gradients."""

Solve: TypeAlias = Callable[[Floats], Floats]
Factorise: TypeAlias = Callable[[float], Solve]
"""Takes a damping, and returns the function that solves the equations for a right-hand side."""

_SINGULAR_VALUE_FLOOR = 1e-13
"""Relative to the largest. Smaller singular values are rounding error."""
_DIAGONAL_FLOOR = 1e-14
"""J'J is rounded, so its diagonal is raised by this fraction to keep it positive definite."""
_ITERATIVE_TOLERANCE = 1e-8


def damped_equations(jacobian: sparse.csr_array) -> Factorise:
    """Prepare the equations for any damping. A solution may raise `LinAlgError`."""
    m, n = jacobian.shape
    if n <= _MAX_SPECTRAL_SIZE and m * n <= BATCH_NUMBERS:
        return _by_singular_values(jacobian.toarray())
    if jacobian.nnz > _DENSE_SHARE * m * n and n * n <= MAX_ENTRIES:
        return _by_cholesky(jacobian.toarray())
    widths = np.diff(jacobian.indptr)
    is_dense = dense_rows(widths)
    if np.square(widths[~is_dense], dtype=float).sum() <= MAX_ENTRIES:
        sparse_rows = jacobian[~is_dense]
        normal = (sparse_rows.T @ sparse_rows).tocsr()
        if _envelope(normal) + n * is_dense.sum() <= _MAX_ENVELOPE:
            return partial(_by_sparse_factors, jacobian, normal, jacobian[is_dense])
    return partial(_by_conjugate_gradients, jacobian, _MAX_ITERATIONS)


def _by_singular_values(jacobian: Floats) -> Factorise:
    m, n = jacobian.shape
    _, values, vectors = linalg.svd(jacobian, full_matrices=m < n, lapack_driver="gesvd" if m < n else "gesdd")
    squares = np.pad(values, (0, n - len(values))) ** 2
    floor = _SINGULAR_VALUE_FLOOR**2 * squares[0]

    def factorise(damping: float) -> Solve:
        inverses = np.where(squares + damping > floor, 1 / (squares + damping), 0.0)
        return lambda b: (inverses * (vectors @ b)) @ vectors

    return factorise


def _by_cholesky(jacobian: Floats) -> Factorise:
    normal = jacobian.T @ jacobian

    def factorise(damping: float) -> Solve:
        shift = damping + _floor(normal.diagonal())
        factors = linalg.cho_factor(normal + np.diag(shift), overwrite_a=True, check_finite=False)
        return _refined(partial(linalg.cho_solve, factors, check_finite=False), jacobian, damping)

    return factorise


def _by_sparse_factors(
    jacobian: sparse.csr_array, normal: sparse.csr_array, dense: sparse.csr_array, damping: float
) -> Solve:
    """The dense rows would fill J'J, so they border the sparse rows' matrix instead."""
    n, border = jacobian.shape[1], dense.shape[0]
    matrix = normal + sparse.diags_array(damping + _floor(jacobian.power(2).sum(axis=0)))
    if border:
        matrix = sparse.block_array([[matrix, dense.T], [dense, -sparse.eye_array(border)]])
    try:
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from None
    return _refined(lambda b: factors.solve(np.pad(b, (0, border)))[:n], jacobian, damping)


def _by_conjugate_gradients(jacobian: sparse.csr_array, iterations: int, damping: float) -> Solve:
    n = jacobian.shape[1]
    transposed = jacobian.T.tocsr()
    diagonal = jacobian.power(2).sum(axis=0)
    matrix = LinearOperator((n, n), lambda s: transposed @ (jacobian @ s) + damping * s, dtype=float)
    preconditioner = sparse.diags_array(1 / (diagonal + damping + _floor(diagonal)))
    return lambda b: cg(matrix, b, rtol=_ITERATIVE_TOLERANCE, maxiter=iterations, M=preconditioner)[0]


def _floor(diagonal: Floats) -> Floats:
    return _DIAGONAL_FLOOR * np.where(diagonal > 0, diagonal, 1.0)


def _refined(solve: Solve, jacobian: Floats | sparse.csr_array, damping: float) -> Solve:
    """Add a step of iterative refinement, which wins back digits that forming J'J has lost."""

    def refined(b: Floats) -> Floats:
        s = solve(b)
        return s + solve(b - jacobian.T @ (jacobian @ s) - damping * s)

    return refined


def _envelope(matrix: sparse.csr_array) -> int:
    """Return the entries between each row's first and the diagonal after reordering. A factor needs no more."""
    n = matrix.shape[0]
    # A few variables that meet all others are eliminated last, and add only their own rows.
    is_hub = np.diff(matrix.indptr) > 10 * np.sqrt(n)
    rest = matrix[~is_hub][:, ~is_hub]
    if not rest.nnz:
        return int(n * is_hub.sum())
    places = np.argsort(reverse_cuthill_mckee(rest, symmetric_mode=True))
    rows, columns = rest.nonzero()
    firsts = places.copy()
    np.minimum.at(firsts, rows, places[columns])
    return int((places - firsts).sum() + n * is_hub.sum())
