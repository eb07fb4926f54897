from dataclasses import replace

import numpy as np
import pytest
import trimesh
from scipy.spatial import KDTree

from nav_nodes.estimators.small_body.outputs import SurfacePoints
from nav_nodes.estimators.small_body.rbpf.outputs import FilteredPose, Occupancy
from nav_nodes.estimators.small_body.smoother import graph
from nav_nodes.formats.site import load_site
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.navigation.outputs import WholeMap
from nav_nodes.replay.recording import open_recording
from nav_nodes.runtime.direct import DirectGraph
from nav_nodes.runtime.running import RunningStage
from nav_nodes.sensors.measurements import Attitude, Frame, GroundRange, OdometryPose
from nav_nodes.simulation.sensors import turned
from nav_nodes.vision.tracking import Tracks
from support import Collector, Flown, true_poses

TURN = 112  # frames
RBPF = {"small_body.estimator": "rbpf", "rbpf.particles": 100, "rbpf.motions": 100}
TRACKS_ALONE = {"smoother.sightings": 0}  # for tests that change the tracks, and not the images
both = pytest.mark.parametrize("settings", [{}, RBPF], ids=["smoother", "rbpf"])


@pytest.fixture(scope="module")
def fly(visit):
    """The front end runs once. `tamper(value, frame)` returns the values to feed the estimator instead."""
    inputs, truth = Collector((Tracks, GroundRange, Frame)), true_poses(visit)
    with open_recording(visit) as opened:
        mission = opened.site.mission
        front = DirectGraph(replace(opened.site, mission=replace(mission, stages=mission.stages[:-1])))
        for item in opened.bag.messages():
            for value in item.values():
                inputs.extend([value] if item.topic in mission.stages[-1].inputs else [])
                front.feed(item.topic, value, inputs)

    def fly(settings, tamper=lambda value, frame: [value], frames=TURN + 28):
        site = load_site(visit / "site.yaml", settings)
        running = RunningStage(site.mission.stages[-1], site.parameters, Frames())
        topics, outputs, frame = {topic.kind: topic for topic in running.entry.inputs}, {}, 0

        def is_heard(topic):
            return topic.kind is not SurfacePoints

        for value in inputs:
            for fed in tamper(value, frame):
                for topic, output in running.handle(topics[type(fed)], fed, is_heard) if type(fed) in topics else ():
                    outputs.setdefault(topic.kind, []).append(output)
            if (frame := frame + isinstance(value, Tracks)) == frames:
                break
        flown = Flown(outputs[Estimate], truth[:frame], running.statistics)
        flown.outputs = outputs
        return flown

    fly.truth, fly.tracks = truth, [value for value in inputs if isinstance(value, Tracks)]
    fly.surface = KDTree(trimesh.sample.sample_surface(trimesh.load_mesh(visit / "truth.ply"), 200_000, seed=0)[0])
    return fly


@pytest.mark.slow
def test_the_smoother_closes_the_loop_maps_the_body_and_descends(fly):
    flown = fly({}, frames=None)
    assert np.sqrt(np.mean(flown.errors[TURN + 4 :] ** 2)) < 0.02 * 556
    assert flown.errors[-30:].max() < 10
    assert flown.sigmas[TURN + 8] < 0.3 * flown.sigmas[TURN - 28]  # the loop begins to close 22 frames early
    assert flown.inside_3sigma >= 0.9
    assert (flown.statuses[1:] == "tracking").all()
    whole = flown.outputs[WholeMap][-1]
    assert np.median(fly.surface.query(whole.points)[0]) < 0.01 * 556
    rows = [row for row, estimate in enumerate(flown.estimates) if estimate.stamp in whole.keyframes]
    smoothed = [
        pose.position - fly.truth[row].position for row, pose in zip(rows, whole.keyframes.values(), strict=True)
    ]
    assert np.linalg.norm(smoothed, axis=1).mean() < flown.errors[rows].mean()


@pytest.mark.slow
def test_the_particle_filter_returns_to_its_landmarks_and_fills_its_octree(fly):
    flown = fly(RBPF)
    assert np.sqrt(np.mean(flown.errors[TURN + 4 :] ** 2)) < 60
    assert flown.inside_3sigma >= 0.9
    assert min(flown.statistics.used[name] for name in ("closures", "visual_hypotheses", "ranges")) > 3
    cells = flown.outputs[Occupancy][-1]
    assert len(cells.sides) > 100
    assert np.median(fly.surface.query(cells.centres)[0]) < cells.sides.min()
    filtered = np.array([pose.map_from_base.position for pose in flown.outputs[FilteredPose]])
    errors = filtered - [pose.position for pose in flown.truth]
    assert np.abs(np.diff(errors, axis=0)).max() < np.abs(np.diff(flown.offsets, axis=0)).max()


@pytest.mark.slow
def test_the_papers_own_proposal_is_never_tracking_and_turns_less_smoothly(fly):
    def turn_errors(flown):
        turns = [truth.step_to(row.map_from_base)[3:] for row, truth in zip(flown.estimates, flown.truth, strict=True)]
        return np.linalg.norm(np.diff(turns, axis=0), axis=1).mean()

    paper = fly(RBPF | {"rbpf.refine": False, "rbpf.least_effective": 0, "rbpf.motions": 400}, frames=50)
    assert paper.inside_3sigma >= 0.9
    assert "tracking" not in paper.statuses  # over a whole turn it leaves its covariance
    assert turn_errors(fly(RBPF, frames=50)) < turn_errors(paper)


def test_more_hypotheses_fit_the_images_better(fly):
    few, many = (
        fly(RBPF | {"rbpf.refine": False, "rbpf.least_effective": 0, "rbpf.motions": count}, frames=15)
        for count in (100, 3000)
    )
    assert many.statistics.refused.get("track_outlier", 0) < 0.7 * few.statistics.refused["track_outlier"]


@pytest.mark.slow
def test_one_island_collapses_and_is_never_tracking(fly):
    one, many = (fly(RBPF | {"rbpf.islands": count}, frames=40) for count in (1, 32))
    assert one.nees.mean() > 3 * many.nees.mean()
    assert "tracking" not in one.statuses
    assert "rbpf.islands" in one.estimates[-1].reason


def without(*kinds):
    return lambda value, _: [] if isinstance(value, kinds) else [value]


@both
def test_a_camera_and_ranges_are_enough(fly, settings):
    flown = fly(settings, without(OdometryPose), frames=40)
    assert (flown.statuses[5:] == "tracking").all()
    assert flown.errors[-1] < 0.05 * np.linalg.norm(fly.truth[39].position - fly.truth[0].position)
    assert flown.inside_3sigma >= 0.9


def test_the_particle_filter_does_not_trust_its_scale_with_a_camera_alone(fly):
    flown = fly(RBPF, without(OdometryPose, GroundRange), frames=20)
    assert "guess at the scale" in flown.estimates[-1].reason
    assert flown.errors[-1] < 0.2 * np.linalg.norm(fly.truth[19].position - fly.truth[0].position)


@pytest.mark.slow
def test_a_camera_alone_takes_its_scale_from_the_origin_or_is_lost(fly):
    flown = fly({}, without(OdometryPose, GroundRange), frames=60)
    assert (flown.statuses[5:] == "tracking").all()
    assert flown.errors[-1] < 0.05 * np.linalg.norm(fly.truth[59].position - fly.truth[0].position)
    assert flown.inside_3sigma >= 0.9
    flown = fly({"initial.position": [0, 0, 0]}, without(OdometryPose, GroundRange), frames=6)
    assert (flown.statuses[1:] == "lost").all()
    assert "nothing gives the scale" in flown.estimates[-1].reason


def test_a_map_that_starts_as_its_mirror_image_is_turned_back(fly, monkeypatch):
    convex = graph.guessed_depths
    monkeypatch.setattr(graph, "guessed_depths", lambda rays, depth, **_: 2 * depth - convex(rays, depth, True))
    flown = fly({}, without(OdometryPose), frames=12)
    assert flown.errors[-1] < 50
    assert flown.misleading == 0


def test_landmarks_in_free_cells_are_deleted(fly):
    eager, wary = (fly(RBPF | {"octree.free": free, "octree.gain": 0.5}, frames=40) for free in (0.45, 0.0))
    deleted = eager.statistics.refused["landmark_in_free_cell"]
    assert "landmark_in_free_cell" not in wary.statistics.refused
    assert 0 < deleted < len(eager.outputs[WholeMap][-1].points) / 2


@pytest.mark.slow
def test_the_smoothers_map_stops_growing(fly):
    flown = fly({"smoother.most_keyframes": 32})
    assert len(flown.outputs[WholeMap][-1].keyframes) == 32
    assert flown.errors[TURN + 4 :].max() < 25
    assert flown.inside_3sigma >= 0.9


@pytest.mark.slow
def test_a_false_loop_closure_is_refused(fly):
    """For a while the camera shows the first turn again, at a place that it is far from."""

    def repeat(value, frame):
        if isinstance(value, Tracks) and 60 <= frame < 66:
            return [replace(fly.tracks[frame - 50], stamp=value.stamp, ids=fly.tracks[frame - 50].ids + 10**6)]
        return [value]

    flown = fly(TRACKS_ALONE, repeat)
    assert flown.statistics.refused["closure_inconsistent"] > 0
    assert flown.errors[TURN + 8 :].max() < 25
    assert flown.inside_3sigma >= 0.9


@pytest.mark.slow
def test_a_false_loop_closure_that_fits_the_covariance_is_outvoted(fly):
    """After a long blind stretch, a view from 30 degrees further on is plausible."""

    def mislead(value, frame):
        if not isinstance(value, Tracks) or not 60 <= frame < TURN + 2:
            return [value]
        if frame < TURN - 2:
            return [replace(value, ids=value.ids[:0], pixels=value.pixels[:0], descriptors=value.descriptors[:0])]
        return [replace(fly.tracks[frame + 10], stamp=value.stamp, ids=fly.tracks[frame + 10].ids + 10**6)]

    flown = fly(TRACKS_ALONE | {"odometry.rotation_sigma_deg": 1.5}, mislead)
    assert flown.errors[TURN : TURN + 3].max() > 200
    assert flown.statistics.refused["closure_retracted"] == 1
    assert flown.errors[-5:].max() < 30


@both
@pytest.mark.slow
def test_it_coasts_through_blindness_and_shrugs_off_false_ranges(fly, settings):
    def spoil(value, frame):
        if isinstance(value, Tracks) and 30 <= frame < 42:
            return [Tracks(value.stamp, value.frame_id, None, value.ids[:0], np.zeros((0, 2)), [], [])]
        return [
            replace(value, range=0.4 * value.range, sigma=0.4 * value.sigma)
            if isinstance(value, GroundRange) and frame % 7 == 3
            else value
        ]

    flown = fly(settings, spoil, frames=60)
    assert (flown.statuses[30:42] != "tracking").all()
    assert (flown.statuses[46:] == "tracking").all()
    assert flown.sigmas[41] > 1.3 * flown.sigmas[29]
    assert flown.statistics.refused["range_outlier"] >= 5
    assert flown.inside_3sigma >= 0.9


@both
def test_it_outlasts_odometry_that_jumps_and_then_stops(fly, settings):
    jump = Pose(rotation_matrix([0.5, 0, 0]), np.array([300.0, 0, 0]))

    def spoil(value, frame):
        if not isinstance(value, OdometryPose) or frame < 20:
            return [value]
        return [replace(value, odom_from_frame=jump @ value.odom_from_frame)] if frame < 35 else []

    flown = fly(settings, spoil, frames=50)
    assert flown.statistics.refused["odometry_outlier"] == 1
    assert flown.estimates[-1].reason == "odometry has stopped giving valid readings"
    assert flown.errors.max() < 60
    assert flown.inside_3sigma >= 0.9


@both
def test_a_star_tracker_holds_the_attitude(fly, settings):
    rng = np.random.default_rng(0)

    def add(value, frame):
        if not isinstance(value, Tracks):
            return [value]
        return [
            Attitude(value.stamp, "base_link", turned(rng, fly.truth[frame], 0.02).rotation, np.radians(0.02)),
            value,
        ]

    flown = fly(settings, add, frames=40)
    turns = [truth.step_to(row.map_from_base)[3:] for row, truth in zip(flown.estimates, flown.truth, strict=True)]
    assert np.degrees(np.linalg.norm(turns, axis=1)).max() < 0.1
    assert flown.inside_3sigma >= 0.9


@both
def test_a_hover_is_held_by_the_camera(fly, settings):
    rng = np.random.default_rng(0)

    def hover(value, frame):
        if isinstance(value, Tracks):
            first = fly.tracks[0]
            return [replace(first, stamp=value.stamp, pixels=first.pixels + 0.1 * rng.normal(size=first.pixels.shape))]
        return [replace(value, odom_from_frame=Pose.identity())] if isinstance(value, OdometryPose) else [value]

    flown = fly(settings, hover, frames=8)
    assert (flown.statuses[1:] == "tracking").all()
    assert np.linalg.norm(flown.estimates[-1].map_from_base.position - fly.truth[0].position) < 2
    assert np.degrees(np.sqrt(flown.estimates[-1].covariance[3, 3])) < 0.3
