"""Shows a run folder in Rerun."""

import logging
from contextlib import closing
from pathlib import Path

import cv2
import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.evaluation.metrics import compare
from nav_nodes.evaluation.results import Run, Trajectory
from nav_nodes.formats.runs.body_files import read_shape
from nav_nodes.formats.runs.landmark_file import read_landmarks
from nav_nodes.formats.runs.pictures import in_time_order
from nav_nodes.formats.scene import Scene
from nav_nodes.geometry.pose import Pose
from nav_nodes.missions.common import FramesConfig
from nav_nodes.world.body import SurfaceConfig
from nav_nodes.world.catalogue_file import CatalogueSource, read_catalogue
from nav_nodes.world.curvature import Curvature
from nav_nodes.world.maps import MapConfig, OptionalSun, SiteMaps

_MOST_LANDMARKS, _PLACES_FOR_RIMS = 50_000, 20
_log = logging.getLogger(__name__)


def show_run(run: Run, truth: Trajectory | None, file: Path | None) -> None:
    """Writes `file`, or with none opens the viewer."""
    path, frames = run.trajectory, run.section(FramesConfig, "frames")
    cameras = sorted((run.folder / "pictures").glob("*"))
    origin, names = path.positions[0].round() * frames.display_at_start, [folder.name for folder in cameras]
    errors = compare(run, truth) if truth else None
    with closing(Scene(run.summary["mission"], origin, frames.display_scale, names, file)) as scene:
        scene.at(path.stamps[0])
        try:
            _show_ground(scene, run)
        except InputError as error:
            _log.warning("the map is not shown: %s", error)
        if (landmarks := run.folder / "landmarks.ply").exists():
            points = read_landmarks(landmarks)
            scene.landmarks(points[:: 1 + len(points) // _MOST_LANDMARKS])
        for row, stamp in enumerate(path.stamps):
            scene.at(stamp)
            pose = Pose.from_xyzw(path.positions[row], path.quaternions[row])
            scene.estimate(pose, run.covariances[row], run.statuses[row], run.reasons[row])
        if errors:
            scene.truth(path.positions[errors.rows] - errors.offsets)
            for stamp, offset in zip(path.stamps[errors.rows], errors.offsets, strict=True):
                scene.at(stamp)
                scene.error(float(np.linalg.norm(offset[: run.axes])))
        for folder in cameras:
            for picture in in_time_order(folder):
                if (image := cv2.imdecode(np.fromfile(picture, np.uint8), cv2.IMREAD_COLOR)) is not None:
                    scene.at(float(picture.stem))
                    scene.picture(folder.name, image)


def _show_ground(scene: Scene, run: Run) -> None:
    positions, parameters = run.trajectory.positions, run.parameters
    if (run.folder / "shape.obj").exists():
        scene.shape(*read_shape(run.folder / "shape.obj"))
    elif run.summary["mission"] == "orbiter":
        scene.sphere(parameters["body.radius"])
    elif parameters.get("map.craters"):
        catalogue = read_catalogue(run.section(CatalogueSource, "map"))
        places = positions[:: 1 + len(positions) // _PLACES_FOR_RIMS]
        rims = np.concatenate([catalogue.view(0, place).points for place in places])
        scene.rims(rims[np.unique(rims[:, :2], axis=0, return_index=True)[1]])
    elif parameters.get("map.dem") or parameters.get("map.image"):
        _show_terrain(scene, run)


def _show_terrain(scene: Scene, run: Run) -> None:
    """All that the vehicle flew over, with a margin of half its greatest height."""
    positions, maps = run.trajectory.positions, SiteMaps(run.section(MapConfig, "map"))
    low, high = positions[:, :2].min(axis=0), positions[:, :2].max(axis=0)
    centre, radius = (low + high) / 2, max((high - low).max() / 2, 32 * maps.ground.cell)
    heights = maps.ground.overview(centre, radius, 64).heights
    margin = (positions[:, 2].max() - np.nanmin(heights)) / 2 if np.isfinite(heights).any() else 0.0
    view = maps.references(run.section(OptionalSun, "sun"), positions[0, :2])[-1].view(
        0, centre, radius + max(margin, 0)
    )
    sphere = run.section(SurfaceConfig, "body").curved_radius if run.summary["mission"] == "lander" else None
    scene.terrain(Curvature(sphere).to_map(view.points) if sphere else view.points, view.brightness)
