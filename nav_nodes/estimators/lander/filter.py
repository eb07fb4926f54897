"""EKF-SLAM's steps, for readings that come in order: propagate, update, and replace the landmarks that have left."""

import statistics
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from nav_nodes.chi_square import chi_square_tail
from nav_nodes.estimators.lander.aiding import AidObservation
from nav_nodes.estimators.lander.altimetry import MAPPED, RangeFusion
from nav_nodes.estimators.lander.camera import CameraFusion
from nav_nodes.estimators.lander.config import EkfConfig
from nav_nodes.estimators.lander.ekf import InertialEkf
from nav_nodes.estimators.lander.startup import Startup
from nav_nodes.geometry.pose import Pose
from nav_nodes.models.measurement.feature import LEAST_OBSERVATIONS
from nav_nodes.sensors.measurements import GroundRange, ImuSample
from nav_nodes.stage import RESTART, Counters
from nav_nodes.vision.tracking import Tracks


class InertialSlam:
    """While there is a `startup`, its batch solution stands in for the filter's updates."""

    def __init__(
        self,
        config: EkfConfig,
        ekf: InertialEkf,
        startup: Startup,
        cameras: Sequence[CameraFusion],
        counters: Counters,
        mapped_depth: Callable[[InertialEkf, Pose], float | None],
    ) -> None:
        """`mapped_depth` gives the ground's depth from a camera with that mount, if a map knows it."""
        self._mapped_depth = mapped_depth
        self._config, self.ekf, self._cameras, self._counters = config, ekf, cameras, counters
        self.startup: Startup | None = startup
        self._ranging, self._depth, self._range = RangeFusion(config.gate, counters), config.scene_depth, 0.0
        self.last_seen = 0
        """The stamp of the last frame whose landmarks or fix held the filter."""

    def add_sample(self, sample: ImuSample) -> None:
        strapdown = self.ekf.strapdown
        self._counters.used["imu_gaps_bridged"] += strapdown.is_gap(sample.stamp - strapdown.sample.stamp)
        strapdown.add(sample)
        if self.startup:
            self.startup.add_sample(sample)

    def skips_range(self, reading: GroundRange) -> bool:
        return not self.startup and self._ranging.skips(reading)

    def add_range(self, reading: GroundRange, imu_from_beam: Pose) -> None:
        if self.startup:
            self.startup.add_range(reading, imu_from_beam)
            return
        try:
            reason = self._ranging.update(self.ekf, reading, imu_from_beam)
        except np.linalg.LinAlgError:
            reason = "update_unsound"
        if reason:
            self._counters.refuse(reason)
        else:
            self._counters.used["ranges"] += 1

    def add_aid(self, observation: AidObservation) -> None:
        """Raises InputError for a reading that its aid finds invalid."""
        linearised = observation.model(self.ekf.state)
        sensor, degrees = observation.sensor, len(linearised[0])
        try:
            nis = self.ekf.nis(lambda _: linearised)
            self._counters.compared(sensor, nis, degrees)
            if not chi_square_tail(nis, degrees) > chi_square_tail(self._config.gate, 2):
                self._counters.refuse(f"{sensor}_outlier")
            elif self.startup and not self.startup.yields(observation.reading.stamp):
                self.startup.add_aid(observation)
            else:
                self.ekf.update(observation.model, linearised)
                self._counters.used[f"{sensor}_readings"] += 1
        except np.linalg.LinAlgError:
            self._counters.refuse("update_unsound")

    def add_frame(
        self, camera: CameraFusion, tracks: Tracks, imu_from_camera: Pose, last_range: float, imu_from_beam: Pose | None
    ) -> None:
        """`last_range` is 0 where there has been none."""
        self._ranging.expect_news()
        tracks, self._range = camera.without_fixed(self.ekf, tracks, imu_from_camera, last_range or np.inf), last_range
        try:
            fused = camera.slip.fuse(tracks, imu_from_camera, self.ekf.odometer, partial(self._update, camera))
        except np.linalg.LinAlgError:
            self._counters.refuse("update_unsound")
            self.ekf.remove_landmarks()
            fused = 0, tracks, imu_from_camera
        camera.answered(tracks.stamp, fused[0] if fused else 0)
        self.last_seen = tracks.stamp if camera.sees else self.last_seen
        if fused is None:
            self._counters.compared(camera.sensor, np.inf)
        else:
            self._restart_if_blind(camera, *fused[1:])
            self._replenish(camera, *fused[1:], imu_from_beam)

    def _update(self, camera: CameraFusion, tracks: Tracks, mount: Pose, least_share: float) -> int | None:
        if self.startup:
            return self.startup.add_frame(self.ekf, camera, tracks, mount, self.scene_depth(mount))
        return camera.update(self.ekf, tracks, mount, least_share)

    def _restart_if_blind(self, camera: CameraFusion, tracks: Tracks, mount: Pose) -> None:
        now = self.ekf.state.imu.stamp
        is_held = any(each.sees and not each.health.silent(now) for each in self._cameras)
        if not self.startup and len(tracks.ids) >= LEAST_OBSERVATIONS and not is_held:
            self.startup = Startup(self._config, self.last_seen or now, True, self._counters)
            self._counters.compared(RESTART, 0.0)
            for each in self._cameras:
                each.start_again()
            self._update(camera, tracks, mount, 0.0)
            self._counters.used["startups_repeated"] += 1

    def _replenish(self, camera: CameraFusion, tracks: Tracks, mount: Pose, imu_from_beam: Pose | None) -> None:
        was_in_batch = self.startup is not None
        if self.startup and self.startup.is_done:
            self.startup = None
        if not self.startup or self.startup.wants_landmarks(self.ekf, camera, tracks):
            camera.replenish(self.ekf, tracks, mount, self.scene_depth(mount), imu_from_beam)
            if self.startup:
                self.startup.adopt_landmarks(self.ekf)
        if camera.stereo and not was_in_batch and (view := camera.stereo_view(tracks, mount)):
            try:
                camera.stereo.update(self.ekf, view)
            except np.linalg.LinAlgError:
                self._counters.refuse("update_unsound")

    def scene_depth(self, imu_from_camera: Pose) -> float:
        """From the best source: the landmarks, a range, a map, earlier landmarks, or else the parameter's guess."""
        depths = (self.ekf.state.imu.pose @ imu_from_camera).apply_inverse(self.ekf.state.points)[:, 2]
        depths = depths[(self.ekf.relative_depth_sigmas < 5 * MAPPED) & (depths > 0)]
        if not len(depths):
            return self._range or self._mapped_depth(self.ekf, imu_from_camera) or self._depth
        self._depth = statistics.median(depths.tolist())
        return self._depth
