"""The inertial filter, as the lander and a helicopter with an IMU share it."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

from nav_nodes.aids.aid import Aid
from nav_nodes.errors import InputError
from nav_nodes.estimators.lander.aiding import error_block
from nav_nodes.estimators.lander.map_fusion import MappedSite
from nav_nodes.estimators.lander.slam import EkfSlam
from nav_nodes.estimators.lander.vehicle import UnseenMotion
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.integrity.checks.attitude import check_attitude_at_start
from nav_nodes.integrity.checks.inertial import check_gyroscope, check_specific_force
from nav_nodes.integrity.checks.intrinsics import check_intrinsics
from nav_nodes.integrity.checks.travel import check_travel
from nav_nodes.integrity.examiner import Check
from nav_nodes.integrity.innovations import Watch
from nav_nodes.missions import common, terrain, vehicle
from nav_nodes.missions.table import END_OF_INPUT, Navigation, StageEntry, Topic
from nav_nodes.missions.vehicle import AddedSensors
from nav_nodes.navigation import calibration
from nav_nodes.navigation.calibration import ErrorPrior, ErrorPriors
from nav_nodes.navigation.estimate import Prediction
from nav_nodes.navigation.state import NavigationState
from nav_nodes.sensors.imu import ImuInterface
from nav_nodes.sensors.measurements import ImuSample, RawImu
from nav_nodes.stage import Stage
from nav_nodes.world.body import Body, TurningSite
from nav_nodes.world.curvature import Curvature
from nav_nodes.world.maps import SiteMaps

RAW_IMU = Topic("imu/data_raw", RawImu, "specific force and rate, as in REP 145")
IMU = Topic("imu/checked", ImuSample, "valid samples, in order")
PREDICTION = Topic("nav/odometry", Prediction, "the estimate, carried forward to every IMU sample")
IMU_INTERFACE = StageEntry(
    "imu_interface",
    lambda p, _: ImuInterface(p.imu, p.body.surface_gravity),
    {RAW_IMU: "on_imu"},
    (IMU,),
    ("imu", "body"),
)
_DISPUTE = "{} and the IMU disagree, and it cannot tell which is wrong"
_UNSEEN_TURN_DEG = 2.0  # deg/s; used if recovery.turn_rate_sigma_deg is left empty


def ekf_slam(
    cameras: Mapping[str, str],
    tracks: tuple[Topic, ...],
    added: AddedSensors,
    body: Callable[[Any], Body],
    uses_map: Callable[[Any], bool],
    sections: tuple[str, ...] = (),
    checks: tuple[Check, ...] = (),
) -> StageEntry:
    """The EKF-SLAM stage. `cameras` maps each camera's sensor name to its name in status reasons.

    `body` and `uses_map` take the mission's parameters, and `sections` names any further ones that they read.
    `checks` are the mission's own cross-checks.
    """

    cameras = {**cameras, **{name: f"the {name.removesuffix('_camera')} camera" for name in added.cameras}}
    for first, second in added.partners.items():
        if first not in cameras:
            raise InputError(f"sensors.{second}.partner is {first!r}, but must be one of {', '.join(cameras)}")
    tracks = (*tracks, *map(added.tracks, added.cameras.values()))

    def aids(p: Any) -> dict[str, Aid]:
        return {name: aid(p, body(p)) for name, aid in added.aids.items()}

    def error_priors(p: Any) -> ErrorPriors:
        priors = {**_sensor_priors(p, cameras), **(terrain.map_priors(p) if uses_map(p) else {})}
        for name in added.partners.values():
            priors[error_block(name)] = getattr(p.sensors, name).error_priors(name)
        for name, aid in aids(p).items():
            if own := vehicle.error_priors(name, aid, getattr(p.sensors, name)):
                priors[error_block(name)] = own
        return priors

    def build(p: Any, frames: Frames, prior: NavigationState) -> Stage:
        acceleration, turn_deg = p.recovery.acceleration_sigma, p.recovery.turn_rate_sigma_deg
        unseen = UnseenMotion(
            p.body.surface_gravity if acceleration is None else acceleration,
            math.radians(_UNSEEN_TURN_DEG if turn_deg is None else turn_deg),
        )
        world = body(p)
        curvature = Curvature(world.body.radius) if isinstance(world, TurningSite) else None
        site = MappedSite(p.fixes, SiteMaps(p.map), curvature) if uses_map(p) else None
        return EkfSlam(
            p.ekf,
            p.selection,
            p.imu,
            cameras,
            added.partners,
            aids(p),
            site,
            world,
            prior,
            unseen,
            frames,
            p.frames.base_frame,
        )

    return StageEntry(
        "ekf_slam",
        build,
        inputs={
            **common.MOUNTS,
            common.INITIAL_POSE: "on_seed",
            IMU: "on_imu",
            common.GROUND_RANGE: "on_range",
            **{topic: ("on_tracks", topic.sensor) for topic in tracks},
            **added.aid_inputs,
            terrain.FIX: "on_fix",
            END_OF_INPUT: "on_end",
        },
        outputs=(common.ESTIMATE, PREDICTION, common.LANDMARKS, terrain.REQUEST, common.SENSOR_ERRORS),
        sections=(
            *common.ESTIMATOR_SECTIONS,
            "body",
            "imu",
            "altimeter",
            "ekf",
            "selection",
            "map",
            "fixes",
            *sections,
            *added.sections,
        ),
        # The filter can use any static scene, so only a camera that looks at the sky gets a warning.
        navigation=Navigation(
            body,
            widest_look_deg=135.0,
            error_priors=error_priors,
            random_walks=lambda p: {"imu_biases": p.imu.random_walks},
            watches=(
                *(
                    Watch(sensor, _DISPUTE.format(name), is_vital=True, outliers_in_a_row=5)
                    for sensor, name in cameras.items()
                ),
                Watch(
                    "altimeter",
                    "the altimeter disagrees with the cameras and the IMU",
                    outliers_in_a_row=5,
                    median_limit=9.0,
                ),
                terrain.WATCH,
                *(Watch(name, f"the {name} disagrees with the other sensors") for name in added.aids),
                *(
                    Watch(name, f"stereo with the {name} camera disagrees with the other sensors")
                    for name in added.partners.values()
                ),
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


def _sensor_priors(p: Any, cameras: Mapping[str, str]) -> ErrorPriors:
    biases = zip(itertools.product(("gyroscope", "accelerometer"), "xyz"), p.imu.bias_sigmas, strict=True)
    return {
        "imu_biases": [
            ErrorPrior(f"{part}_bias_{axis}", sigma, f"imu.{part}_bias_sigma") for (part, axis), sigma in biases
        ],
        "time_offsets": [
            ErrorPrior(f"{sensor}_time_offset", p.ekf.time_offset_sigma, "ekf.time_offset_sigma") for sensor in cameras
        ],
        calibration.CAMERAS: [prior for sensor in cameras for prior in getattr(p.sensors, sensor).error_priors(sensor)],
        calibration.ALTIMETER_SCALE: common.altimeter_priors(p.altimeter),
    }
