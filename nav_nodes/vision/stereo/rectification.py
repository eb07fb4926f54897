"""Turns a rig's two undistorted images so that their rows agree, and keeps them agreeing."""

import cv2
import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.frames import StaticFrames
from nav_nodes.geometry.pose import Pose
from nav_nodes.sensors.measurements import Calibration, Frame
from nav_nodes.vision.stereo.disparity import RectifiedRig

_LEAST_BASELINE = 1e-6  # m; less is rounding
_TOLERATED_OFFSET = 0.2  # px
_LARGEST_OFFSET = 6.0
_LEAST_MATCHES = 40


def rig_geometry(frames: StaticFrames, left: Frame | Calibration, right: Frame | Calibration) -> Pose:
    """`left_from_right`. A calibration in camera_info outranks tf, which often holds only the drawing's values."""
    from_tf = frames.lookup(left.frame_id, right.frame_id)
    if left.rig_from_camera and right.rig_from_camera:
        calibrated = left.rig_from_camera.inverse() @ right.rig_from_camera
        only_tf_knows_a_turn = from_tf and _is_parallel(calibrated) and not _is_parallel(from_tf)
        if calibrated.position.any() and not only_tf_knows_a_turn:
            return calibrated
    if from_tf is None:
        raise InputError(
            f"no baseline in camera_info, and no transform from {left.frame_id!r} to {right.frame_id!r} on /tf_static"
        )
    return from_tf


def _is_parallel(left_from_right: Pose) -> bool:
    return np.allclose(left_from_right.rotation, np.eye(3), atol=1e-4)


def check_apart(left_from_right: Pose) -> None:
    if np.linalg.norm(left_from_right.position) < _LEAST_BASELINE:
        raise InputError("the stereo baseline is zero; give it in the right camera_info's P, or on /tf_static")


def check_baseline(left_from_right: Pose) -> None:
    check_apart(left_from_right)
    baseline = left_from_right.position
    if baseline[0] < 0.7 * np.linalg.norm(baseline):
        raise InputError(
            f"the right camera is at {baseline.round(6).tolist()} m in the left one's optical frame, which is not to "
            "its right; swap the left and right topics, or correct the sign of the baseline"
        )


class Rectifier:
    def __init__(self, left: Pinhole, right: Pinhole, left_from_right: Pose) -> None:
        check_baseline(left_from_right)
        baseline = float(np.linalg.norm(left_from_right.position))
        across = left_from_right.position / baseline
        down = np.cross([0, 0, 1] + left_from_right.rotation[:, 2], across)
        down /= np.linalg.norm(down)
        rotation = np.array([across, down, np.cross(across, down)])
        self.rig = RectifiedRig(left, baseline, rotation)
        self._homographies = [
            left.matrix @ rotation @ np.linalg.inv(left.matrix),
            left.matrix @ rotation @ left_from_right.rotation @ np.linalg.inv(right.matrix),
        ]

    def apply(self, *images: np.ndarray) -> list[np.ndarray]:
        size = self.rig.camera.width, self.rig.camera.height
        return [
            image
            if image.shape[::-1] == size and np.allclose(homography, np.eye(3), atol=1e-7)
            else cv2.warpPerspective(image, homography, size)
            for image, homography in zip(images, self._homographies, strict=True)
        ]

    def realign(self, left: np.ndarray, right: np.ndarray, disparity: np.ndarray) -> bool:
        """Take out the vertical offset that is left between two rectified images. True if there was one.

        Rigs flex, and block matching fails at an offset of a pixel or two.
        """
        corners = cv2.goodFeaturesToTrack(left, 300, 0.01, left.shape[1] / 60, mask=(disparity > 0).astype(np.uint8))
        if corners is None or len(corners) < _LEAST_MATCHES:
            return False
        start = corners.reshape(-1, 2)
        guess = start.copy()
        guess[:, 0] -= disparity[start[:, 1].astype(int), start[:, 0].astype(int)]
        found, status, _ = cv2.calcOpticalFlowPyrLK(
            left, right, start, guess.copy(), maxLevel=1, flags=cv2.OPTFLOW_USE_INITIAL_FLOW
        )
        good = (status.ravel() == 1) & (np.abs(found - guess).max(axis=1) < _LARGEST_OFFSET)
        camera = self.rig.camera
        x, y = ((found - [camera.cx, camera.cy]) / [camera.fx, camera.fy]).T
        design, offsets = camera.fy * np.column_stack([x, y, 1 + y**2]), (start - found)[:, 1]
        if good.sum() < _LEAST_MATCHES:
            return False
        fitted = np.full(len(offsets), np.median(offsets[good]))
        for tolerance in (1.5, 0.7, 0.4):
            agree = good & (np.abs(offsets - fitted) < tolerance)
            if agree.sum() < max(_LEAST_MATCHES, good.sum() / 2):
                return False
            roll, stretch, pitch = np.linalg.lstsq(design[agree], offsets[agree], rcond=None)[0]
            fitted = design @ [roll, stretch, pitch]
        if np.sqrt(np.mean(fitted[agree] ** 2)) < _TOLERATED_OFFSET:
            return False
        # Roll and pitch move points along the rows too, which would be read as disparity.
        turn = np.array([[1, -roll, 0], [roll, 1 + stretch, pitch], [0, -pitch, 1]])
        self._homographies[1] = camera.matrix @ turn @ np.linalg.inv(camera.matrix) @ self._homographies[1]
        return True
