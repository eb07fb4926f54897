"""Finds the tracks that do not move as their stereo depths say they must.

One camera can test a track only across its epipolar line. A near track that has slipped along that line would
outweigh all the far ones in the estimate of the motion.
"""

import cv2
import numpy as np

from nav_nodes.geometry.epipolar import triangulate
from nav_nodes.geometry.pose import rotation_matrix
from nav_nodes.rows import shared_rows
from nav_nodes.vision.tracking import Tracks

_LEAST_POINTS = 15
_TOLERANCE = 4.0  # px
_DISPARITY_ERROR = 3.0  # px; the most that a rig's errors are taken to add
_SCALE_ERROR = 0.3  # of the motion, which is fitted to depths with such errors
_LEAST_DISPARITY = 0.5  # px, which keeps a far point finite


def stray_tracks(before: Tracks, now: Tracks) -> np.ndarray:
    """Their ids. There are none if the tracks do not mostly agree on one motion."""
    none, matches = now.ids[:0], before.stereo
    if not (matches and before.camera and now.camera):
        return none
    matched, seen = shared_rows(matches.ids, now.ids)
    if len(seen) < _LEAST_POINTS:
        return none
    firsts = before.pixels[shared_rows(before.ids, now.ids[seen])[0]]
    rig, pixels = matches.first_from_second, now.pixels[seen]
    focal_baseline = matches.camera.fx * np.linalg.norm(rig.position)
    rays = before.camera.rays(firsts)
    inverse_depths = triangulate(rays, matches.camera.rays(matches.pixels[matched]), rig)
    inverse_depths = np.maximum(inverse_depths, _LEAST_DISPARITY / focal_baseline)[:, None]
    is_found, turn, shift, inliers = cv2.solvePnPRansac(
        rays / inverse_depths, pixels, now.camera.matrix, None, reprojectionError=_TOLERANCE, flags=cv2.SOLVEPNP_AP3P
    )
    if not is_found or len(inliers) < len(seen) / 2:
        return none
    turned = rays @ rotation_matrix(turn.ravel()).T
    predicted = now.camera.project(turned + inverse_depths * shift.ravel())
    nearer = (1 + _SCALE_ERROR) * inverse_depths + _DISPARITY_ERROR / focal_baseline
    allowed = _TOLERANCE + np.linalg.norm(now.camera.project(turned + nearer * shift.ravel()) - predicted, axis=1)
    return now.ids[seen[np.linalg.norm(pixels - predicted, axis=1) > allowed]]
