"""The filter with an IMU and cameras' tracks, as the lander and a helicopter share it."""

from collections.abc import Callable
from typing import Any

from nav_nodes.aids.map.fusion import MappedGround
from nav_nodes.errors import InputError
from nav_nodes.estimators.inertial.slam import EkfSlam, MappedSite
from nav_nodes.filter.state import TIME_OFFSETS
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.integrity.checks.attitude import check_attitude_at_start
from nav_nodes.integrity.checks.inertial import check_gyroscope, check_specific_force
from nav_nodes.integrity.checks.intrinsics import check_intrinsics
from nav_nodes.integrity.checks.travel import check_travel
from nav_nodes.integrity.examiner import Check
from nav_nodes.integrity.innovations import Watch
from nav_nodes.missions import common, terrain
from nav_nodes.missions.equipment import Equipment, imu_priors
from nav_nodes.missions.table import Navigation, StageEntry, Topic
from nav_nodes.motion.inertial import IMU_BIASES, InertialMotion
from nav_nodes.navigation.calibration import ErrorPrior, ErrorPriors
from nav_nodes.navigation.estimate import Prediction
from nav_nodes.navigation.state import NavigationState
from nav_nodes.stage import Stage
from nav_nodes.world.body import Body, TurningSite
from nav_nodes.world.curvature import Curvature
from nav_nodes.world.maps import SiteMaps

PREDICTION = Topic("nav/odometry", Prediction, "the estimate, carried forward to every IMU sample")
_DISPUTE = "{} and the IMU disagree, and it cannot tell which is wrong"


def matched_cameras(equipment: Equipment, p: Any) -> tuple[str, ...]:
    """Those that are matched to the site's map, if it has one."""
    fitted = list(equipment.fitted_cameras(p))
    named = p.fixes.cameras.replace(",", " ").split()
    if unknown := set(named) - set(fitted):
        raise InputError(f"fixes.cameras has {min(unknown)!r}, but the cameras with tracks are {', '.join(fitted)}")
    return tuple(dict.fromkeys(named or fitted[:1])) if p.map.is_given else ()


def map_matching(
    equipment: Equipment, sections: tuple[str, ...] = (), radius: Callable[[Any], float | None] = lambda _: None
) -> list[StageEntry]:
    """A stage for each camera, which runs if that camera is matched. The other arguments are `phase_correlation`'s."""

    def stage_of(camera: str, topics: common.CameraTopics) -> StageEntry:
        return terrain.phase_correlation(
            camera, topics.frames, lambda p: camera in matched_cameras(equipment, p), sections, radius
        )

    return [stage_of(camera, topics) for camera, (topics, _) in equipment.cameras.items()]


def ekf_slam(
    equipment: Equipment,
    body: Callable[[Any], Body],
    uses_map: Callable[[Any], bool],
    sections: tuple[str, ...] = (),
    checks: tuple[Check, ...] = (),
) -> StageEntry:
    """`body` and `uses_map` take the mission's parameters, and `sections` names any further ones that they read.

    `checks` are the mission's own cross-checks.
    """

    def error_priors(p: Any) -> ErrorPriors:
        sigma, cameras = p.ekf.time_offset_sigma, equipment.fitted_cameras(p)
        offsets = [ErrorPrior(f"{camera}_time_offset", sigma, "ekf.time_offset_sigma") for camera in cameras]
        of_map = terrain.map_priors(p) if uses_map(p) else {}
        return {**imu_priors(p), TIME_OFFSETS: offsets, **equipment.error_priors(p, body(p)), **of_map}

    def build(p: Any, frames: Frames, prior: NavigationState) -> Stage:
        world, site = body(p), None
        if uses_map(p):
            curvature = Curvature(world.body.radius) if isinstance(world, TurningSite) else None
            site = MappedSite(p.fixes, MappedGround(SiteMaps(p.map), world, curvature), matched_cameras(equipment, p))
        vehicle = equipment.vehicle(p, frames, prior, world, p.body.surface_gravity)
        return EkfSlam(p.ekf, p.selection, vehicle, InertialMotion(p.imu, world), site)

    cameras = equipment.cameras
    return StageEntry(
        "ekf_slam",
        build,
        inputs={
            **equipment.inputs,
            common.IMU: "on_imu",
            **{terrain.fixes(camera): ("on_fix", camera) for camera in cameras},
        },
        outputs=(common.ESTIMATE, PREDICTION, common.LANDMARKS, *map(terrain.requests, cameras), common.SENSOR_ERRORS),
        sections=(*equipment.sections, "body", "imu", "ekf", "selection", "map", "fixes", *sections),
        # The filter can use any static scene, so only a camera that looks at the sky gets a warning.
        navigation=Navigation(
            body,
            widest_look_deg=135.0,
            error_priors=error_priors,
            adapted=equipment.without_absent_cameras,
            random_walks=lambda p: {IMU_BIASES: p.imu.random_walks},
            watches=(
                *(
                    Watch(sensor, _DISPUTE.format(name), is_vital=True, outliers_in_a_row=5)
                    for sensor, (_, name) in cameras.items()
                ),
                terrain.WATCH,
                *equipment.watches,
            ),
            checks=(
                check_intrinsics,
                check_attitude_at_start,
                check_gyroscope,
                check_specific_force,
                check_travel,
                *checks,
            ),
        ),
    )
