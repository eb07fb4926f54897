"""Visits a small body and records it."""

import itertools
from collections.abc import Callable

import numpy as np
import yaml

from nav_nodes.extras import require
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.simulation.prior import initial_values, section_values
from nav_nodes.simulation.recorder import Recorder, stamp_at
from nav_nodes.simulation.render import ideal_lens
from nav_nodes.simulation.sensors import drifting_odometry, exposed, noisy_range, turned
from nav_nodes.simulation.small_body.scenario import Scenario

MOUNTS = {
    "camera_optical": Pose(rotation_matrix([0.01, 0.006, 0]) @ np.diag([1.0, -1, -1]), np.array([0.4, 0.1, -0.5])),
    "altimeter": Pose(rotation_matrix([0, np.pi / 2, 0]), np.array([-0.2, 0.3, -0.5])),
    "star_tracker": Pose(rotation_matrix([0.3, -0.6, 0.2]), np.array([0.3, 0, 0.5])),
}
_STARS = rotation_matrix([0.9, -0.4, 2.0])  # from the map at the start to the inertial frame
_ALTIMETER_REACH = 20  # lengths of the body, beyond the start


def simulate(scenario: Scenario, seed: int, recorder: Recorder, progress: Callable[[int, int], None]) -> None:
    for module in ("trimesh", "embreex"):
        require(module, "simulating a small body", "install planetary-nav[sim]")
    from nav_nodes.simulation.small_body.render import BodyRenderer
    from nav_nodes.simulation.small_body.shape import Surface, build_mesh
    from nav_nodes.simulation.small_body.trajectory import fly

    streams = np.random.default_rng(seed).spawn(7)
    shape_rng, paint_rng, flight_rng, image_rng, odometry_rng, sensor_rng, prior_rng = streams
    mesh, size = build_mesh(shape_rng, scenario.body), scenario.camera.size
    surface, lens = Surface(mesh), ideal_lens(size, size, scenario.camera.field_of_view_deg)
    renderer = BodyRenderer(paint_rng, scenario.body, surface, lens.pinhole)
    moments = fly(flight_rng, scenario, surface)
    poses = [moment.map_from_base for moment in moments]
    flown, measured = itertools.tee(recorder.flown([moment.seconds for moment in moments], poses))
    odometry = drifting_odometry(odometry_rng, measured, scenario.odometry)
    reach = float(np.linalg.norm(poses[0].position)) + _ALTIMETER_REACH * surface.length

    with recorder.opened("truth.ply", "truth_body.yaml") as folder:
        mesh.export(folder / "truth.ply")
        mass, spin = surface.mass(scenario.body.density), np.array([0, 0, scenario.body.spin_rate])
        truth = {"spin": spin.tolist(), "centre_of_mass": mass.centre.tolist(), "mu": float(mass.mu)}
        (folder / "truth_body.yaml").write_text(yaml.safe_dump(truth))
        site = initial_values(prior_rng, poses[0], scenario.prior.position_sigma, scenario.prior.orientation_sigma_deg)
        fitted = ("altimeter", "odometry", *(["star_tracker"] if scenario.star_tracker.sigma_deg else []))
        recorder.site("small_body", site | section_values(scenario, *fitted), MOUNTS)
        for index, (moment, pose, odom) in enumerate(zip(moments, flown, odometry, strict=True)):
            stamp, beam = stamp_at(moment.seconds), pose @ MOUNTS["altimeter"]
            recorder.truth(stamp, pose)
            if scenario.has_odometry:
                recorder.odometry(stamp, odom)
            distance = surface.distance(beam.position, beam.rotation[:, 0])
            recorder.range(stamp, noisy_range(sensor_rng, distance, scenario.altimeter), reach)
            if sigma := scenario.star_tracker.sigma_deg:
                stars = _STARS @ rotation_matrix(spin * moment.seconds)
                reference = Pose(stars if scenario.star_tracker.reference == "inertial" else np.eye(3), np.zeros(3))
                recorder.attitude(stamp, turned(sensor_rng, reference @ pose @ MOUNTS["star_tracker"], sigma))
            image = renderer.render(pose @ MOUNTS["camera_optical"], moment.sun)
            recorder.camera(stamp, "camera", lens, exposed(image_rng, image, scenario.camera.noise))
            progress(index + 1, len(moments))
