"""A reference map's part in the filter: when to ask for a fix, and the update when it comes, however late."""

from collections import OrderedDict
from dataclasses import dataclass
from functools import partial

import numpy as np

from nav_nodes import heuristics
from nav_nodes.estimators.lander.config import FixConfig
from nav_nodes.estimators.lander.ekf import InertialEkf
from nav_nodes.estimators.lander.filter import InertialSlam
from nav_nodes.estimators.lander.terrain_ranging import TerrainRanging
from nav_nodes.geometry.pose import Pose
from nav_nodes.models.measurement.feature import MountedCamera, SlamState
from nav_nodes.models.measurement.map_point import MapPoints, map_point_model, pose_on_map
from nav_nodes.models.motion.inertial import StampedClones
from nav_nodes.navigation.calibration import RELIEF
from nav_nodes.navigation.state import greatest_sigma
from nav_nodes.sensors.measurements import GroundRange
from nav_nodes.stage import NANOSECONDS, Counters
from nav_nodes.vision.terrain.fixes import EXPLAINED, EXPLANATIONS, NEVER_MATCHED, FixRequest, TerrainFix
from nav_nodes.world.curvature import Curvature
from nav_nodes.world.maps import SiteMaps
from nav_nodes.world.relief import Relief

_MOST_AWAITED = 3
_LONGEST_PAUSE = 10  # frames, in a hover
_GATE = 60.0  # chi-square of about ten degrees of freedom, wide to allow for linearisation error
_LINEAR_TURN = 0.15  # rad; a fix that turns the estimate by more starts the filter again
_TIES_REMEMBERED = 2000


@dataclass(frozen=True)
class MappedSite:
    config: FixConfig
    maps: SiteMaps
    curvature: Curvature | None


@dataclass(frozen=True)
class _Awaited:
    request: FixRequest
    camera: MountedCamera
    twist: np.ndarray
    depth: float


class MapFusion:
    def __init__(self, site: MappedSite, gate: float, counters: Counters) -> None:
        self._config, self._counters = site.config, counters
        self._ranging = TerrainRanging(site.maps, site.curvature, gate, counters)
        self._maps, self._curvature = site.maps, site.curvature
        self._relief = None if site.maps.dem else Relief(site.maps.config.relief)
        self._awaited: dict[int, _Awaited] = {}
        self._times_seen: OrderedDict[int, int] = OrderedDict()
        self._last: FixRequest | None = None
        self._last_position = np.zeros(3)
        """The camera's at that request, with no relief taken off."""
        self._frames = self._unanswered = self._map_number = 0
        self._refusal, self.has_fixed = "", False

    @property
    def is_too_low(self) -> bool:
        """The map has nothing more to give, which is no fault."""
        return self._refusal == "footprint_too_small"

    @property
    def is_waiting(self) -> bool:
        return bool(self._last) and not (self.has_fixed or self.is_too_low or self.faults)

    @property
    def faults(self) -> list[str]:
        if self._unanswered <= self._config.patience or self.is_too_low:
            return []
        problem = EXPLANATIONS.get(self._refusal, self._refusal) or "no terrain fix has arrived"
        is_explained = self._refusal in ("", *EXPLAINED)
        return [f"no terrain fix: {problem}", *[NEVER_MATCHED] * (not self.has_fixed and not is_explained)]

    def request(
        self, slam: InertialSlam, camera: MountedCamera, stamp: int, origin: np.ndarray, clearance: float
    ) -> FixRequest | None:
        """Call it after each of that camera's frames. It keeps what a late fix will need."""
        ekf, self._frames = slam.ekf, self._frames + 1
        pose, by_core = ekf.state.camera_pose(camera)
        on_map, jacobian = pose_on_map(pose, by_core, self._map_number, ekf.state)
        position, depth = on_map.position + origin, slam.scene_depth(camera.imu_from_camera)
        if not self._is_due(stamp, position, depth):
            return None
        if slam.startup and not (slam.startup.keyframe_at(stamp, camera.index) or slam.startup.yields(stamp)):
            return None
        before, self._last_position = self._last_position, position
        if self._relief:
            if self._last:
                _predict_relief(ekf, self._relief.persistence(before, position, depth), self._relief.sigma)
            length = self._relief.rise_length(position, depth)
            position = position - [0, 0, length * ekf.state[RELIEF][0]]
            jacobian[2, ekf.state.at(RELIEF).start] = -length
        request = FixRequest(stamp, Pose(pose.rotation, position), jacobian @ ekf.covariance @ jacobian.T, clearance)
        twist = (np.array([ekf.state.imu.velocity, ekf.state.imu.rate]) @ pose.rotation).ravel()
        self._awaited[stamp] = _Awaited(request, camera, twist, depth)
        self._awaited = dict(list(self._awaited.items())[-_MOST_AWAITED:])
        ekf.augment("fix_poses", StampedClones(pose.rotation[None], pose.position[None], np.array([stamp])), by_core)
        self._forget_clones(slam)
        self._last, self._frames, self._unanswered = request, 0, self._unanswered + 1
        self._counters.used["requests"] += 1
        return request

    def add_fix(self, slam: InertialSlam, fix: TerrainFix, origin: np.ndarray) -> FixRequest | None:
        """Returns its request if the fix is too far round for an update, so that the filter must start again there."""
        awaited = self._awaited.pop(fix.stamp, None)
        try:
            if fix.refusal:
                self._refusal = fix.refusal
            elif not awaited:
                self._counters.refuse("fix_too_late")
            elif not _is_far_round(awaited.request, fix):
                self._fuse(slam, fix, awaited, origin)
            elif self._agrees(_pose_nis(awaited.request, fix), 6):
                self._awaited.clear()
                return awaited.request
        except np.linalg.LinAlgError:
            self._counters.refuse("update_unsound")
        self._forget_clones(slam)
        return None

    def add_range(self, slam: InertialSlam, reading: GroundRange, imu_from_beam: Pose, origin: np.ndarray) -> bool:
        """Returns whether it was used. Only a map that has been recognised is trusted, so a wrong one bends nothing."""
        if slam.startup or not self.has_fixed or self.faults:
            return False
        try:
            return self._ranging.update(slam.ekf, reading, imu_from_beam, origin)
        except np.linalg.LinAlgError:
            return False

    def ground_depth(self, ekf: InertialEkf, imu_from_camera: Pose, origin: np.ndarray) -> float | None:
        """How far the map puts the ground in front of a camera, or None if it cannot tell."""
        pose, jacobian = pose_on_map(*ekf.state.sensor_pose(imu_from_camera), self._map_number, ekf.state)
        pose, covariance = Pose(pose.rotation, pose.position + origin), jacobian @ ekf.covariance @ jacobian.T
        if self._curvature:
            pose, covariance = self._curvature.pose_to_projected(pose, covariance)
        return self._maps.depth_before(pose, greatest_sigma(covariance[:2, :2]))

    def _is_due(self, stamp: int, position: np.ndarray, depth: float) -> bool:
        if not self._last:
            return True
        if self._last.stamp in self._awaited:
            return stamp - self._last.stamp > self._config.wait * NANOSECONDS
        is_urgent = self._refusal == "unconfirmed" or not (self.has_fixed or self._refusal)
        move = np.linalg.norm(position - self._last_position)
        return bool(is_urgent or move > self._config.baseline * depth or self._frames >= _LONGEST_PAUSE)

    def _fuse(self, slam: InertialSlam, fix: TerrainFix, awaited: _Awaited, origin: np.ndarray) -> None:
        """During a start-up the fix joins the batch, and also updates the state that is left if the batch fails."""
        position, by_relief = fix.map_from_camera.position, np.zeros((len(fix.ties.ids), 0))
        if self._relief:
            by_relief = self._relief.height_jacobian(position, awaited.depth, fix.ties.points)
        points_of = partial(MapPoints.of, fix, awaited.camera, awaited.twist, origin, by_relief)
        keyframe = slam.startup and slam.startup.keyframe_at(fix.stamp, awaited.camera.index)
        is_cloned = fix.stamp in slam.ekf.state["fix_poses"].stamps
        if is_cloned:
            whole = points_of(np.ones(len(fix.ties.ids)))
            nis, degrees = slam.ekf.nis(partial(_cloned_model, whole, fix.stamp)), len(whole.rows)
        elif keyframe:
            nis, degrees = _pose_nis(awaited.request, fix), 6
        else:
            self._counters.refuse("fix_too_late")
            return
        if not self._agrees(nis, degrees):
            return
        points = points_of(self._weights(fix.ties.ids))
        if keyframe:
            keyframe.map_points = points
        if is_cloned:
            slam.ekf.update(partial(_cloned_model, points, fix.stamp))
        if self._relief:
            self._relief.recognised_at(position, awaited.depth)
        self._unanswered, self._refusal, self.has_fixed, self._map_number = 0, "", True, fix.ties.layer[0]
        self._counters.used["fixes"] += 1
        slam.last_seen = max(slam.last_seen, fix.stamp)

    def _agrees(self, nis: float, degrees: int) -> bool:
        self._counters.compared("map", nis, degrees)
        if not nis < _GATE:
            self._refusal = "terrain fixes disagree with the estimate"
            self._counters.refuse("fix_inconsistent", self._refusal)
        return nis < _GATE

    def _weights(self, ids: np.ndarray) -> np.ndarray:
        """A tie's error stays with its patch of ground, so each sight counts for what it adds to those before."""
        seen = np.array([self._times_seen.pop(key, 0) for key in ids.tolist()])
        self._times_seen.update(zip(ids.tolist(), (seen + 1).tolist(), strict=True))
        while len(self._times_seen) > _TIES_REMEMBERED:
            self._times_seen.popitem(last=False)
        renewed = heuristics.TIE_RENEWAL**2
        before, after = (count / (count * (1 - renewed) + renewed) for count in (seen, seen + 1))
        return after - before

    def _forget_clones(self, slam: InertialSlam) -> None:
        slam.ekf.marginalise(fix_poses=~np.isin(slam.ekf.state["fix_poses"].stamps, list(self._awaited)))


def _predict_relief(ekf: InertialEkf, persistence: np.ndarray, sigma: float) -> None:
    noise = sigma**2 * (1 - persistence**2)
    ekf.predict(RELIEF, persistence * ekf.state[RELIEF], np.diag(persistence), np.diag(noise))


def _cloned_model(points: MapPoints, stamp: int, state: SlamState) -> tuple[np.ndarray, np.ndarray]:
    clones = state["fix_poses"]
    row = int(np.flatnonzero(clones.stamps == stamp)[0])
    by_state = np.eye(6, state.size, state.columns("fix_poses")[row, 0])
    return map_point_model(points, Pose(clones.rotations[row], clones.positions[row]), by_state, state)


def _is_far_round(request: FixRequest, fix: TerrainFix) -> bool:
    return bool(abs(request.map_from_camera.step_to(fix.map_from_camera)[5]) > _LINEAR_TURN)


def _pose_nis(request: FixRequest, fix: TerrainFix) -> float:
    step = request.map_from_camera.step_to(fix.map_from_camera)
    return float(step @ np.linalg.solve(request.covariance + fix.covariance, step))
