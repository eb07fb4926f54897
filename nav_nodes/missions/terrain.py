"""Map matching, for the missions that have a reference map."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.integrity.innovations import Watch
from nav_nodes.missions.table import StageEntry, Topic
from nav_nodes.navigation.calibration import MAP_ERRORS, RELIEF, ErrorPrior, ErrorPriors
from nav_nodes.sensors.measurements import Picture
from nav_nodes.stage import Stage
from nav_nodes.vision.terrain.fixes import FixRequest, TerrainFix
from nav_nodes.vision.terrain.matcher import TerrainMatcher
from nav_nodes.vision.terrain.stage import PhaseCorrelation
from nav_nodes.world.body import Body, FlatBody, SurfaceConfig
from nav_nodes.world.curvature import Curvature
from nav_nodes.world.georeference import Georeference
from nav_nodes.world.maps import SiteMaps
from nav_nodes.world.reference_map import TerrainView
from nav_nodes.world.relief import RELIEF_ERRORS

WATCH = Watch("map", "terrain fixes disagree with visual odometry", is_vital=True, outliers_in_a_row=4)
_NORTHS_APART = 10.0  # degrees


def _prefix(camera: str) -> str:
    return "terrain" if camera == "camera" else f"terrain/{camera}"


def requests(camera: str) -> Topic:
    return Topic(
        f"{_prefix(camera)}/request", FixRequest, "where a frame is believed to have been taken", camera=camera
    )


def fixes(camera: str) -> Topic:
    return Topic(f"{_prefix(camera)}/fix", TerrainFix, "the answer: ties to the map, or a refusal", optional=True)


def phase_correlation(
    camera: str,
    frames: Topic,
    is_chosen: Callable[[Any], bool],
    sections: tuple[str, ...] = (),
    radius: Callable[[Any], float | None] = lambda _: None,
) -> StageEntry:
    """One camera's. `radius` gives the body's radius, or None if it is flat, and may read `sections`."""

    def build(p: Any, _: Frames) -> Stage:
        maps, sphere, start = SiteMaps(p.map), radius(p), p.initial.map_from_base.position[:2]
        matcher, other = (
            TerrainMatcher(maps.references(sun, start), p.correlation, maps.height_sigma) if sun else None
            for sun in (p.sun, _from_the_other_north(p.sun, maps, start))
        )
        assert matcher
        stage = PhaseCorrelation(matcher, Curvature(sphere) if sphere else None, other)
        for subject, text in maps.ground.concerns(start, p.initial.pose_sigmas[0]).items():
            stage.warn(subject, text)
        return stage

    return StageEntry(
        "phase_correlation" if camera == "camera" else f"{camera}_phase_correlation",
        build,
        inputs={frames: "on_frame", requests(camera): "on_request"},
        outputs=(
            fixes(camera),
            Topic(f"{_prefix(camera)}/image", Picture, "the frame laid on the map, beside that map"),
            Topic(f"{_prefix(camera)}/cloud", TerrainView, "the ground round the vehicle, as the map shows it"),
        ),
        sections=("map", "sun", "correlation", *sections),
        is_chosen=is_chosen,
        keeps_up=(frames,),
        beside_estimator=True,
    )


def _from_the_other_north(sun: Any, maps: SiteMaps, start: np.ndarray) -> Any:
    """The Sun with its azimuth read in the other convention, or None if grid north is close to true north."""
    if sun.azimuth_deg is None or abs(maps.true_north_deg(start) or 0) < _NORTHS_APART:
        return None
    return replace(sun, azimuth_from="true_north" if sun.azimuth_from == "grid_north" else "grid_north")


def map_priors(p: Any) -> ErrorPriors:
    if not p.map.is_given:
        return {}
    maps = SiteMaps(p.map)
    keys = "map.sigma", "map.sigma", "map.sigma" if p.map.dem else "map.ground_height_sigma"
    shared = map(ErrorPrior, (f"map_offset_{axis}" for axis in "xyz"), maps.offset_sigmas.tolist(), keys)
    own = [
        ErrorPrior(f"{name}_registration_{axis}", p.map.registration_sigma_cells * cell, "map.registration_sigma_cells")
        for name, cell in zip((name for name in ("image", "dem") if getattr(p.map, name)), maps.cells, strict=True)
        for axis in "xy"
    ]
    priors = {MAP_ERRORS: [*shared, *own]}
    if not p.map.dem:
        priors[RELIEF] = [ErrorPrior(name, p.map.relief, "map.relief") for name in RELIEF_ERRORS]
    return priors


def flat_body(config: SurfaceConfig, reference: Georeference | None, start: np.ndarray) -> Body:
    """Under a flat map. The body's spin and oblateness act according to the latitude, which the map gives."""
    if not (config.spin_rate or config.j2):
        return FlatBody(config.surface_gravity)
    if not reference:
        raise InputError(
            "body.spin_rate and body.j2 need the latitude, but the map has no coordinate system; "
            "give it one, or leave them out"
        )
    return config.plane_at(float(reference.to_degrees(start)[0]), reference.true_north_deg(start))


def georeference(p: Any) -> Georeference | None:
    return SiteMaps(p.map).ground.georeference if p.map.is_given else None
