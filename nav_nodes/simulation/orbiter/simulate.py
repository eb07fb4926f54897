"""Flies an orbit and records it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nav_nodes.geometry.orbits import orbit_axes
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.simulation.flights import sway
from nav_nodes.simulation.orbiter.flight import frame_count, sun_direction, true_states
from nav_nodes.simulation.orbiter.globe import Globe
from nav_nodes.simulation.orbiter.render import GlobeRenderer
from nav_nodes.simulation.orbiter.scenario import Scenario
from nav_nodes.simulation.prior import initial_values, section_values
from nav_nodes.simulation.recorder import Recorder, stamp_at
from nav_nodes.simulation.render import ideal_lens
from nav_nodes.simulation.sensors import LOOKING_DOWN, exposed, turned

MOUNTS = {
    "camera_optical": Pose(rotation_matrix([0.02, -0.01, 0]) @ LOOKING_DOWN, np.array([0.1, 0, -0.7])),
    "star_tracker": Pose(rotation_matrix([0.3, -0.6, 0.2]), np.array([0.3, 0, 0.5])),
}
_POINTING_ERROR = np.radians(0.5)


def site_values(rng: np.random.Generator, scenario: Scenario, start: Pose) -> dict[str, Any]:
    prior, velocity = scenario.prior, scenario.orbit.elements.state(scenario.body.mu)[3:]
    values = initial_values(rng, start, prior.position_sigma, 0.1)
    values["initial.velocity"] = (velocity + prior.velocity_sigma * rng.normal(size=3)).tolist()
    values["initial.velocity_sigma"] = prior.velocity_sigma
    return values | section_values(scenario, "body", "star_tracker")


def simulate(scenario: Scenario, seed: int, recorder: Recorder, progress: Callable[[int, int], None]) -> None:
    globe_rng, pointing_rng, image_rng, attitude_rng, prior_rng, forces_rng = np.random.default_rng(seed).spawn(6)
    body, width, frames = scenario.body, scenario.camera.width, frame_count(scenario)
    lens = ideal_lens(width, 9 * width // 16, scenario.camera.field_of_view_deg)
    nearest = scenario.orbit.semi_major_axis * (1 - scenario.orbit.eccentricity) / body.radius - 1
    renderer = GlobeRenderer(Globe(globe_rng, scenario.surface, body.radius), lens.pinhole, nearest)
    sun = sun_direction(scenario)
    wobbles = _POINTING_ERROR * np.column_stack([sway(pointing_rng, np.arange(frames), 30, 90) for _ in range(3)])

    with recorder.opened():
        for index, (seconds, state) in enumerate(true_states(forces_rng, scenario)):
            stamp = stamp_at(seconds)
            pose = Pose(orbit_axes(state[:3], state[3:])[[1, 2, 0]].T @ rotation_matrix(wobbles[index]), state[:3])
            if not index:
                recorder.site("orbiter", site_values(prior_rng, scenario, pose), MOUNTS)
            recorder.truth(stamp, pose)
            recorder.attitude(
                stamp, turned(attitude_rng, pose @ MOUNTS["star_tracker"], scenario.star_tracker.sigma_deg)
            )
            camera, body_from_map = pose @ MOUNTS["camera_optical"], body.map_from_body(seconds).T
            body_from_camera = Pose(body_from_map @ camera.rotation, body_from_map @ camera.position / body.radius)
            image = renderer.render(body_from_camera, body_from_map @ sun)
            recorder.camera(stamp, "camera", lens, exposed(image_rng, image, scenario.camera.noise))
            progress(index + 1, frames)
