"""Dense algebra on every frame's path, where SciPy's import and its checks would cost more than the work."""

import numpy as np
import scipy

_LARGE = 128  # rows, from which SciPy's triangular solver repays its import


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
    # Reversed, L is upper triangular, so NumPy's general solver swaps no rows and only substitutes.
    return np.ascontiguousarray(np.linalg.solve(lower[::-1, ::-1], right[::-1])[::-1])


def triangular_factor(matrix: np.ndarray) -> np.ndarray:
    """R of the QR decomposition, with no more rows than columns."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def is_positive_definite(matrix: np.ndarray) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True
