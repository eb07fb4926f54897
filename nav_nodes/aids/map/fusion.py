"""A reference map's part in the filter: when a camera asks for a fix, and the update when it comes, however late."""

from collections import OrderedDict
from dataclasses import dataclass
from functools import partial

import numpy as np

from nav_nodes import heuristics
from nav_nodes.aids.fusion import Estimation
from nav_nodes.aids.map.points import MapPoints, cloned_map_point_model, map_point_model, pose_on_map
from nav_nodes.filter.filter import Filter
from nav_nodes.filter.state import MountedCamera
from nav_nodes.geometry.pose import Pose
from nav_nodes.navigation.calibration import RELIEF
from nav_nodes.navigation.state import greatest_sigma
from nav_nodes.parameters import parameter
from nav_nodes.stage import NANOSECONDS, Counters
from nav_nodes.vision.terrain.fixes import EXPLAINED, EXPLANATIONS, NEVER_MATCHED, FixRequest, TerrainFix
from nav_nodes.world.body import Body
from nav_nodes.world.curvature import Curvature
from nav_nodes.world.maps import SiteMaps
from nav_nodes.world.relief import Relief

_MOST_AWAITED = 3
_LONGEST_PAUSE = 10  # frames, in a hover
_GATE = 60.0  # chi-square of about ten degrees of freedom, wide to allow for linearisation error
_LINEAR_TURN = 0.15  # rad; a fix that turns the estimate by more starts the filter again
_TIES_REMEMBERED = 2000


@dataclass(frozen=True)
class FixConfig:
    baseline: float = parameter(
        0.1, help="the move after which a fix is asked for, as a share of the distance to the ground", low=0, high=10
    )
    wait: float = parameter(
        5.0, help="for an answer, before asking again; one may come three times as late", unit="s", low=0, high=1e6
    )
    patience: int = parameter(3, help="requests in a row without a fix that make the status degraded", low=1)
    cameras: str = parameter("", help="those that are matched to the map, separated by commas; by default the first")


class MappedGround:
    """What every camera's fixes share: the maps, the relief that they lack, and the ties that have been used."""

    def __init__(self, maps: SiteMaps, body: Body, curvature: Curvature | None) -> None:
        self.maps, self.body, self.curvature = maps, body, curvature
        self.relief = None if maps.dem else Relief(maps.config.relief)
        self.map_number = 0
        """Of the map that gave the last fix."""
        self._relief_position: np.ndarray | None = None
        self._times_seen: OrderedDict[int, int] = OrderedDict()

    def depth_before(self, ekf: Filter, platform_from_camera: Pose) -> float | None:
        """How far the map puts the ground in front of a camera, or None if it cannot tell."""
        pose, jacobian = pose_on_map(*ekf.state.sensor_pose(platform_from_camera), self.map_number, ekf.state)
        pose, covariance = Pose(pose.rotation, pose.position + ekf.origin), jacobian @ ekf.core_covariance @ jacobian.T
        if self.curvature:
            pose, covariance = self.curvature.pose_to_projected(pose, covariance)
        return self.maps.depth_before(pose, greatest_sigma(covariance[:2, :2]))

    def move_relief(self, ekf: Filter, position: np.ndarray, depth: float) -> None:
        """To the ground under a camera at that position."""
        if self.relief and self._relief_position is not None:
            ekf.decay(RELIEF, self.relief.persistence(self._relief_position, position, depth), self.relief.sigma)
        self._relief_position = position

    def tie_weights(self, ids: np.ndarray) -> np.ndarray:
        """A tie's error stays with its patch of ground, so each sight counts for what it adds to those before."""
        seen = np.array([self._times_seen.pop(key, 0) for key in ids.tolist()])
        self._times_seen.update(zip(ids.tolist(), (seen + 1).tolist(), strict=True))
        while len(self._times_seen) > _TIES_REMEMBERED:
            self._times_seen.popitem(last=False)
        renewed = heuristics.TIE_RENEWAL**2
        before, after = (count / (count * (1 - renewed) + renewed) for count in (seen, seen + 1))
        return after - before


@dataclass(frozen=True)
class _Awaited:
    request: FixRequest
    camera: MountedCamera
    twist: np.ndarray
    depth: float


class MapFusion:
    """Of one camera."""

    def __init__(self, sensor: str, config: FixConfig, ground: MappedGround, counters: Counters) -> None:
        self._sensor, self._config, self._ground, self._counters = sensor, config, ground, counters
        self._clones = f"{sensor}_fix_poses"
        self._awaited: dict[int, _Awaited] = {}
        self._last: FixRequest | None = None
        self._last_position = np.zeros(3)
        """The camera's at that request, with no relief taken off."""
        self._frames = self._unanswered = 0
        self._refusal = ""
        self.has_fixed = False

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

    def request(self, estimation: Estimation, camera: MountedCamera) -> FixRequest | None:
        """Call it after each of the camera's frames. It keeps what a late fix will need."""
        ekf, ground, scene, stamp = estimation.ekf, self._ground, estimation.scene, estimation.ekf.stamp
        self._frames += 1
        pose, by_core = ekf.state.camera_pose(camera)
        on_map, jacobian = pose_on_map(pose, by_core, ground.map_number, ekf.state)
        position, depth = on_map.position + ekf.origin, scene.depth_before(ekf, camera.platform_from_camera)
        if not self._is_due(stamp, position, depth):
            return None
        initialiser = estimation.initialiser
        if initialiser and not initialiser.keyframe_at(stamp, self._sensor) and estimation.batch:
            return None
        self._last_position = position
        clearance = scene.clearance(ekf, camera.platform_from_camera, ground.body.up(position))
        ground.move_relief(ekf, position, depth)
        if ground.relief:
            length = ground.relief.rise_length(position, depth)
            position = position - [0, 0, length * ekf.state[RELIEF][0]]
            jacobian[2, ekf.state.at(RELIEF).start] = -length
        request = FixRequest(
            stamp, Pose(pose.rotation, position), jacobian @ ekf.core_covariance @ jacobian.T, clearance
        )
        self._awaited[stamp] = _Awaited(request, camera, ekf.state.motion.twist_along(pose.rotation), depth)
        self._awaited = dict(list(self._awaited.items())[-_MOST_AWAITED:])
        ekf.clone_pose(self._clones, pose, by_core)
        ekf.forget_poses(self._clones, but=tuple(self._awaited))
        self._last = request
        self._frames = 0
        self._unanswered += 1
        self._counters.used["requests"] += 1
        return request

    def add_fix(self, estimation: Estimation, fix: TerrainFix) -> FixRequest | None:
        """Returns its request if the fix turns the heading too far for an update, so that the filter must restart."""
        awaited = self._awaited.pop(fix.stamp, None)
        try:
            if fix.refusal:
                self._refusal = fix.refusal
            elif not awaited:
                self._counters.refuse("fix_too_late")
            elif abs(awaited.request.map_from_camera.step_to(fix.map_from_camera)[5]) <= _LINEAR_TURN:
                self._fuse(estimation, fix, awaited)
            elif self._agrees(_pose_nis(awaited.request, fix), 6):
                return awaited.request
        except np.linalg.LinAlgError:
            self._counters.refuse("update_unsound")
        estimation.ekf.forget_poses(self._clones, but=tuple(self._awaited))
        return None

    def forget_requests(self) -> None:
        self._awaited.clear()

    def _is_due(self, stamp: int, position: np.ndarray, depth: float) -> bool:
        if not self._last:
            return True
        if self._last.stamp in self._awaited:
            return stamp - self._last.stamp > self._config.wait * NANOSECONDS
        is_urgent = self._refusal == "unconfirmed" or not (self.has_fixed or self._refusal)
        move = np.linalg.norm(position - self._last_position)
        return bool(is_urgent or move > self._config.baseline * depth or self._frames >= _LONGEST_PAUSE)

    def _fuse(self, estimation: Estimation, fix: TerrainFix, awaited: _Awaited) -> None:
        """While initialising, the fix joins the batch, and also updates the state that is left if the batch fails."""
        ekf, ground, position = estimation.ekf, self._ground, fix.map_from_camera.position
        by_relief = np.zeros((len(fix.ties.ids), 0))
        if ground.relief:
            by_relief = ground.relief.height_jacobian(position, awaited.depth, fix.ties.points)
        points_of = partial(MapPoints.of, fix, awaited.camera, awaited.twist, ekf.origin, by_relief)
        keyframe = estimation.initialiser and estimation.initialiser.keyframe_at(fix.stamp, self._sensor)
        is_cloned = ekf.state.clone(self._clones, fix.stamp) is not None
        if is_cloned:
            whole = points_of(np.ones(len(fix.ties.ids)))
            nis, degrees = ekf.nis(partial(cloned_map_point_model, whole, self._clones, fix.stamp)), len(whole.rows)
        elif keyframe:
            nis, degrees = _pose_nis(awaited.request, fix), 6
        else:
            self._counters.refuse("fix_too_late")
            return
        if not self._agrees(nis, degrees):
            return
        points = points_of(ground.tie_weights(fix.ties.ids))
        if keyframe:
            keyframe.fix = partial(map_point_model, points)
        if is_cloned:
            ekf.update(partial(cloned_map_point_model, points, self._clones, fix.stamp))
        if ground.relief:
            ground.relief.recognised_at(position, awaited.depth)
        ground.map_number = fix.ties.layer[0]
        self._unanswered = 0
        self._refusal = ""
        self.has_fixed = True
        self._counters.used["fixes"] += 1
        estimation.last_seen = max(estimation.last_seen, fix.stamp)

    def _agrees(self, nis: float, degrees: int) -> bool:
        self._counters.compared("map", nis, degrees)
        if not nis < _GATE:
            self._refusal = "terrain fixes disagree with the estimate"
            self._counters.refuse("fix_inconsistent", self._refusal)
        return nis < _GATE


def _pose_nis(request: FixRequest, fix: TerrainFix) -> float:
    step = request.map_from_camera.step_to(fix.map_from_camera)
    return float(step @ np.linalg.solve(request.covariance + fix.covariance, step))
