"""Dense algebra on every frame's path, where SciPy's import and its checks would cost more than the work."""

from contextlib import suppress

import numpy as np
import scipy

_LARGE = 128  # rows, from which SciPy's solvers repay its import
_BLOCK = 32  # rows
_SURE_SIGMAS = 4.0
_LEAST_PIVOT = 1e-10  # of its diagonal element; this leaves a pivot about five correct digits


def block_diagonal(*blocks: np.ndarray) -> np.ndarray:
    """Of two-dimensional blocks, which need not be square."""
    whole = np.zeros((sum(len(block) for block in blocks), sum(block.shape[1] for block in blocks)))
    row = column = 0
    for block in blocks:
        whole[row : (row := row + len(block)), column : (column := column + block.shape[1])] = block
    return whole


def solve_lower(lower: np.ndarray, right: np.ndarray) -> np.ndarray:
    """L⁻¹ B, for a lower triangular L."""
    if len(lower) >= _LARGE and right.ndim == 2 and right.shape[1] >= 4 * _LARGE:
        return scipy.linalg.blas.dtrsm(1.0, lower.T, right.T, side=1).T  # transposed, they are in Fortran's order
    if len(lower) <= _BLOCK:
        # Reversed, L is upper triangular, so NumPy's general solver swaps no rows and only substitutes.
        return np.linalg.inv(lower[::-1, ::-1])[::-1, ::-1].copy() @ right
    half = len(lower) // 2  # by halves, most of the work is in matrix products, which are several times quicker
    top = solve_lower(lower[:half, :half], right[:half])
    return np.concatenate([top, solve_lower(lower[half:, half:], right[half:] - lower[half:, :half] @ top)])


def solve_upper(upper: np.ndarray, right: np.ndarray) -> np.ndarray:
    """U⁻¹ B, for an upper triangular U."""
    return solve_lower(np.ascontiguousarray(upper[::-1, ::-1]), right[::-1])[::-1]


def symmetric_inverse(matrix: np.ndarray) -> np.ndarray:
    """A large one is inverted through its Cholesky factor if it has one, which takes a third of the time."""
    if len(matrix) >= _LARGE:
        lower, failed = scipy.linalg.lapack.dpotrf(matrix.T, lower=True)
        if not failed:
            half = scipy.linalg.lapack.dpotri(lower, lower=True, overwrite_c=True)[0]
            return half + np.tril(half, -1).T
    return np.linalg.inv(matrix)


def least_squares_root(jacobian: np.ndarray, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Upper triangular R and d, where R x = d minimises |J x - r|, and RᵀR = JᵀJ.

    The normal equations are quicker than QR but square the condition number, so they serve only where that is small.
    """
    information = jacobian.T @ jacobian
    with suppress(np.linalg.LinAlgError):
        lower = np.linalg.cholesky(information)
        if (lower.diagonal() ** 2 > _LEAST_PIVOT * information.diagonal()).all():
            return lower.T, solve_lower(lower, residuals @ jacobian)
    system = triangular_factor(np.column_stack([jacobian, residuals]))[: jacobian.shape[1]]
    return system[:, :-1], system[:, -1]


def triangular_factor(matrix: np.ndarray) -> np.ndarray:
    """R of the QR decomposition, with no more rows than columns."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def beyond_noise(step: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """As much of a step as noise cannot explain."""
    noise, length = _SURE_SIGMAS * np.sqrt(np.abs(np.diag(covariance)).max()), np.linalg.norm(step)
    return step * (1 - noise / length) if length > noise else np.zeros(3)


def is_positive_definite(matrix: np.ndarray) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True
