"""Dense algebra on every frame's path, where SciPy's checks of its arguments would cost more than the work."""

import numpy as np
import scipy


def block_diagonal(*blocks: np.ndarray) -> np.ndarray:
    """Of two-dimensional blocks, which need not be square."""
    whole = np.zeros((sum(len(block) for block in blocks), sum(block.shape[1] for block in blocks)))
    row = column = 0
    for block in blocks:
        whole[row : (row := row + len(block)), column : (column := column + block.shape[1])] = block
    return whole


def solve_lower(lower: np.ndarray, right: np.ndarray) -> np.ndarray:
    """L⁻¹ B, for a lower triangular L and a matrix B."""
    return scipy.linalg.blas.dtrsm(1.0, lower.T, right.T, side=1).T  # transposed, they are in Fortran's order


def subtract_product(target: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """In place, subtracts leftᵀ right. With few rows that is many times quicker than making the product first."""
    if target.flags.c_contiguous and target.dtype == np.float64:
        scipy.linalg.blas.dgemm(-1.0, right.T, left.T, 1.0, target.T, trans_b=True, overwrite_c=True)
    else:
        target -= left.T @ right
