"""A frame of the start-up's batch, and what was measured in it."""

from dataclasses import dataclass, field

import numpy as np

from nav_nodes.estimators.lander.aiding import AidObservation
from nav_nodes.estimators.lander.stereo import StereoView
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.models.measurement.disparity import disparity_model
from nav_nodes.models.measurement.feature import (
    LEAST_PARALLAX,
    MountedCamera,
    Observations,
    SlamState,
    reprojection_model,
)
from nav_nodes.models.measurement.ground_range import fit_facet, nearest_to_beam
from nav_nodes.models.measurement.map_point import MapPoints, map_point_model
from nav_nodes.models.measurement.range_to_landmarks import first_roughness, range_model
from nav_nodes.models.motion import inertial
from nav_nodes.models.motion.preintegration import Preintegrated
from nav_nodes.rows import shared_rows
from nav_nodes.sensors.measurements import GroundRange
from nav_nodes.stage import NANOSECONDS

Linearised = tuple[np.ndarray, np.ndarray]
"""Residuals, and the predictions' Jacobian by the filter's state, both in sigmas."""


@dataclass
class Keyframe:
    stamp: int
    camera: MountedCamera
    ids: np.ndarray
    pixels: np.ndarray
    sigmas: np.ndarray
    motion: Preintegrated
    """From the keyframe before."""
    range: tuple[GroundRange, Pose] | None
    """A reading from just before it, with `imu_from_beam`."""
    rest_sigma: float
    """How far its velocity may be from zero; infinite unless the vehicle is at rest."""
    noise: np.ndarray = field(default_factory=lambda: np.zeros(inertial.SIZE))
    map_points: MapPoints | None = None
    aids: list[AidObservation] = field(default_factory=list)
    stereo: StereoView | None = None

    @property
    def beam_pixel(self) -> np.ndarray:
        """Where the range's beam meets the ground."""
        assert self.range
        hit = self.range[1].apply(np.array([self.range[0].range, 0, 0]))
        return self.camera.pinhole.project(self.camera.imu_from_camera.apply_inverse(hit))

    @property
    def sees_beam(self) -> bool:
        return self.range is not None and bool(self.camera.pinhole.contains(self.beam_pixel))

    def observations(
        self, state: SlamState, rows: np.ndarray, seen: np.ndarray, slip: float, pooled: bool
    ) -> Linearised:
        """Of those rows of the state's landmarks, which are the rows `seen` of its tracks."""
        position = state.camera_pose(self.camera)[0].position
        baselines = np.linalg.norm(state["clones"].positions[state.landmarks.anchors[rows]] - position, axis=1)
        turned = baselines * state.landmarks.inverse_depths.mean()
        sigmas = np.sqrt(self.sigmas[seen] ** 2 + slip**2 * np.minimum(turned, 1))
        observations = Observations(rows, self.pixels[seen], sigmas, np.ones(len(rows), bool))
        residuals, jacobian = reprojection_model(self.camera, observations, state)
        if pooled:  # a baseline that is mostly error says nothing of any one depth, so it acts on their mean
            by_depths = jacobian[:, state.at("landmarks").start + 2 :: 3]
            short = (turned * self.camera.pinhole.fx < LEAST_PARALLAX * sigmas).repeat(2)
            by_depths[short] = by_depths[short].mean(axis=1, keepdims=True)
        return residuals, jacobian

    def ranging(self, state: SlamState, rows: np.ndarray, seen: np.ndarray, sharers: int) -> Linearised:
        """Of its range, if that is beside those landmarks. `sharers` ranges may have one error of the ground."""
        nothing = np.zeros(0), np.zeros((0, state.size))
        if self.range is None:
            return nothing
        (reading, imu_from_beam), imu = self.range, state.imu
        # The landmarks are chosen in the image, so that the choice holds while the solution moves.
        offsets = (self.pixels[seen] - self.beam_pixel) / self.camera.pinhole.fx
        if (near := nearest_to_beam(np.linalg.norm(offsets, axis=1))) is None:
            return nothing
        seconds = (reading.stamp - self.stamp) / NANOSECONDS
        step = seconds * np.array([imu.rate, imu.velocity]) @ imu.pose.rotation
        beam = Pose(rotation_matrix(step[0]), step[1]) @ imu_from_beam
        residual, jacobian = range_model(beam, rows[near], reading.range, 1.0, state)
        ground = fit_facet(offsets[near] * reading.range, np.zeros(len(near))).spread * first_roughness(reading.range)
        # As a logarithm the model is linear in the scale.
        share = np.sqrt(reading.sigma**2 + ground * sharers) / reading.range
        predicted = np.maximum(reading.range - residual, 1e-3 * reading.range)
        return np.log(reading.range / predicted) / share, jacobian / (predicted * share)

    def disparities(self, state: SlamState, rows: np.ndarray) -> Linearised:
        """Of those rows of the state's landmarks, if a stereo partner saw them."""
        if self.stereo:
            matched, seen = shared_rows(state.landmarks.ids[rows], self.stereo.pairs.ids)
            if len(seen):
                return disparity_model(self.stereo.rig, self.stereo.pairs[seen], rows[matched], state)
        return np.zeros(0), np.zeros((0, state.size))

    def other_measurements(self, state: SlamState) -> list[Linearised]:
        """Rest, a terrain fix, and the aids' readings."""
        found = [_zero_velocity(state, self.rest_sigma)] if np.isfinite(self.rest_sigma) else []
        if self.map_points:
            found.append(map_point_model(self.map_points, *state.camera_pose(self.camera), state))
        return [*found, *(observation.model(state) for observation in self.aids)]


def _zero_velocity(state: SlamState, sigma: float) -> Linearised:
    to_imu, jacobian = state.imu.pose.rotation.T / sigma, np.zeros((3, state.size))
    jacobian[:, inertial.VELOCITY] = to_imu
    return -to_imu @ state.imu.velocity, jacobian
