"""A whole replay of a scene. Faults and fresh odometry are applied on the way in, so the scene is rendered once."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import scipy

from nav_nodes.campaigns.trial import Result, Trial
from nav_nodes.errors import InputError
from nav_nodes.evaluation import metrics
from nav_nodes.evaluation.results import Trajectory, read_run
from nav_nodes.evaluation.truth import read_truth
from nav_nodes.formats.bags import composing
from nav_nodes.formats.bags.messages import stamp_of
from nav_nodes.formats.runs.writer import RunWriter
from nav_nodes.geometry.pose import Pose
from nav_nodes.missions import MISSION_NAMES
from nav_nodes.missions.common import ODOMETRY
from nav_nodes.missions.table import SENSED, Site
from nav_nodes.parameters import parameter
from nav_nodes.replay.bag import Bag, BagMessage, replay
from nav_nodes.replay.recording import open_recording
from nav_nodes.runtime.direct import DirectGraph
from nav_nodes.runtime.running import raise_internal_errors
from nav_nodes.simulation.faults import FaultInjector, parse_faults
from nav_nodes.simulation.scenarios import sensors_of
from nav_nodes.simulation.sensors import drifting_odometry
from nav_nodes.stage import NANOSECONDS

MISSIONS, NEEDS_SCENE = MISSION_NAMES, True
FIGURES = (
    "rmse_m",
    "mean_m",
    "max_m",
    "final_m",
    "attitude_deg",
    "drift_percent",
    "inside_3sigma",
    "sigma_m",
    "position_nees",
    "attitude_nees",
    "tracking",
    "nees",
    "misleading",
    "lost",
)


@dataclass(frozen=True)
class Options:
    after: float = parameter(0.0, help="settling time, left out of the errors", unit="s", low=0)


def run(trial: Trial, options: Options, scene: Path, out: Path) -> Result:
    truth = read_truth(scene / "truth.tum")
    with open_recording(scene, Path(trial.site) if trial.site else None, trial.settings) as opened:
        site, messages = opened.site, opened.bag.messages()
        if trial.draw is not None:
            site, messages = _redrawn(np.random.default_rng([trial.seed, trial.draw, 2]), site, opened.bag, truth)
        graph = DirectGraph(site)
        with RunWriter(out, site, None, lambda _: None, -(2**63)) as writer:
            replay(_with_faults(messages, trial, site), graph, writer)
            writer.write_summary(graph.statistics, recording=str(scene), mode="direct", complete=True)
    raise_internal_errors(graph.statistics)
    if not writer.rows:
        return Result(crash="no frame gave a row")
    flown = read_run(out)
    errors, axes = metrics.compare(flown, truth), slice(flown.axes)
    nees = metrics.squared_distances(errors.offsets[:, axes], flown.covariances[errors.rows, axes, axes])
    figures = metrics.figures(flown, errors, options.after)
    figures["lost"] = round(float(np.mean(flown.statuses == "lost")), 4)
    return Result({name: figures[name] for name in FIGURES}, nees.round(4).tolist(), bool(flown.statuses[-1] == "lost"))


def _redrawn(rng: np.random.Generator, site: Site, bag: Bag, truth: Trajectory) -> tuple[Site, Iterator[BagMessage]]:
    """The error of the start, and of the odometry, drawn again at the sizes that the site states."""

    def true_pose(stamp: int) -> Pose:
        if (pose := truth.pose_at(stamp / NANOSECONDS)) is None:
            raise InputError("draws need the true pose at the first stamp, and at every odometry message")
        return pose

    initial, poses = site.parameters.initial, map(true_pose, bag.stamps.get(ODOMETRY, np.zeros(0)).tolist())
    stamp = bag.stamp_at(site.parameters.replay.initial_time)
    start = true_pose(stamp).moved(rng.normal(size=6) * initial.pose_sigmas)
    values = {"initial.position": start.position.tolist(), "initial.orientation_xyzw": start.xyzw.tolist()}
    if initial.states_velocity and len(truth.stamps) > 1:
        velocity = scipy.interpolate.CubicSpline(truth.stamps, truth.positions)(stamp / NANOSECONDS, 1)
        values["initial.velocity"] = (velocity + initial.velocity_sigma * rng.normal(size=3)).tolist()
    site = site.changed(values)
    odometry = drifting_odometry(rng, poses, site.parameters.odometry) if ODOMETRY in bag.streams else iter(())

    def redrawn(item: BagMessage) -> BagMessage:
        pose = next(odometry)
        return replace(item, message=composing.odometry(stamp_of(item.message), pose.position, pose.xyzw))

    return site, (redrawn(item) if item.topic == ODOMETRY else item for item in bag.messages())


def _with_faults(messages: Iterable[BagMessage], trial: Trial, site: Site) -> Iterator[BagMessage]:
    due: list[BagMessage] = []
    latest: dict[str, BagMessage] = {}
    faults = parse_faults(trial.faults, sensors_of(site.mission), "the campaign")
    seed = trial.seed + 1000 * (trial.draw or 0)
    injector = FaultInjector(faults, seed, lambda name, _, message: due.append(replace(latest[name], message=message)))
    for item in messages:
        if item.topic.kind in SENSED and faults:
            latest[item.topic.name] = item
            injector.send(item.topic.name, stamp_of(item.message), item.message)
        else:
            due.append(item)
        yield from due
        due.clear()
    injector.flush()
    yield from due
