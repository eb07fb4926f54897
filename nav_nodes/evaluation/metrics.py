"""Errors against truth. Nothing is aligned: estimates are compared as they stand."""

from dataclasses import dataclass

import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.evaluation.results import Run, Trajectory
from nav_nodes.geometry.quaternions import from_rotation_vectors, product, rotation_vectors_between

THREE_SIGMA = {2: 11.83, 3: 14.16}  # chi-square at 99.73 %
SIX_SIGMA = 36.0  # a squared Mahalanobis distance
_SAME_STAMP = 1e-3  # s
_WIDEST_GAP = 3  # of the truth's usual period; it is not interpolated across more


@dataclass(frozen=True)
class Errors:
    """For the rows of a run that the truth covers."""

    rows: np.ndarray
    seconds: np.ndarray
    """Since the truth began."""
    true_positions: np.ndarray
    offsets: np.ndarray
    turns: np.ndarray
    """Attitude errors as rotation vectors in the map."""
    travelled: np.ndarray


def compare(run: Run, truth: Trajectory) -> Errors:
    """Truth is taken at each row's stamp, and interpolated where it was sampled at other times."""
    stamps = run.trajectory.stamps
    after = np.searchsorted(truth.stamps, stamps - _SAME_STAMP).clip(max=len(truth.stamps) - 1)
    exact = np.abs(truth.stamps[after] - stamps) <= _SAME_STAMP
    before = np.where(exact, after, np.maximum(after - 1, 0))
    gap = truth.stamps[after] - truth.stamps[before]
    period = np.median(np.diff(truth.stamps)) if len(truth.stamps) > 1 else 0
    between = (truth.stamps[before] < stamps) & (stamps < truth.stamps[after]) & (gap <= _WIDEST_GAP * period)
    rows = np.flatnonzero(exact | between)
    if not len(rows):
        raise InputError(
            f"the truth covers stamps {truth.stamps[0]:.3f} to {truth.stamps[-1]:.3f} and the run {stamps[0]:.3f} to "
            f"{stamps[-1]:.3f}, with none in common; give this recording's truth, in seconds"
        )
    before, after = before[rows], after[rows]
    share = np.where(exact[rows], 0, (stamps[rows] - truth.stamps[before]) / np.maximum(gap[rows], 1e-9))[:, None]
    positions = truth.positions[before] + share * (truth.positions[after] - truth.positions[before])
    first, second = truth.quaternions[before], truth.quaternions[after]
    attitudes = product(from_rotation_vectors(share * rotation_vectors_between(first, second)), first)
    turns = rotation_vectors_between(attitudes, run.trajectory.quaternions[rows])
    distance = np.concatenate([[0], np.linalg.norm(np.diff(truth.positions, axis=0), axis=1).cumsum()])
    travelled = np.interp(stamps[rows], truth.stamps, distance)
    offsets = run.trajectory.positions[rows] - positions
    return Errors(rows, stamps[rows] - truth.stamps[0], positions, offsets, turns, travelled)


def squared_distances(errors: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Normalised estimation errors squared (NEES)."""
    return np.einsum("ni,ni->n", errors, np.linalg.solve(covariances, errors[..., None])[..., 0])


def figures(run: Run, errors: Errors, after: float = 0.0) -> dict[str, float]:
    """`after` leaves a settling time out of all but final_m, drift_percent, inside_3sigma and misleading."""
    late = errors.seconds >= after
    if not late.any():
        raise InputError(f"--after {after:g} leaves no rows; the run lasts {errors.seconds[-1]:.1f} s")
    offsets, covariances = errors.offsets[:, : run.axes], run.covariances[errors.rows, : run.axes, : run.axes]
    size, nees = np.linalg.norm(offsets, axis=1), squared_distances(offsets, covariances)
    tracking = run.statuses[errors.rows] == "tracking"
    values = {
        "after_s": after,
        "share_with_truth": len(errors.rows) / len(run.statuses),
        "tracking": tracking[late].mean(),
        "mean_m": size[late].mean(),
        "rmse_m": np.sqrt(np.mean(size[late] ** 2)),
        "max_m": size[late].max(),
        "final_m": size[-1],
        "attitude_deg": np.degrees(np.linalg.norm(errors.turns[late], axis=1)).mean(),
        "drift_percent": 100 * (size @ errors.travelled) / (errors.travelled @ errors.travelled or np.inf),
        "inside_3sigma": np.mean(nees <= THREE_SIGMA[run.axes]),
        "nees": nees[late].mean() / run.axes,
        "misleading": np.mean(tracking & (nees > SIX_SIGMA)),
        "sigma_m": np.sqrt(np.trace(covariances[late], axis1=1, axis2=2).mean()),
        "position_nees": nees[late].mean(),
        "attitude_nees": squared_distances(errors.turns, run.rotation_covariances[errors.rows])[late].mean(),
    }
    return {name: round(float(value), 4) for name, value in values.items()}
