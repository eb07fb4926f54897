"""Every launch option on every mission, with and without the inputs that change its graph.

Each helper of a launcher runs here, in the test's process, until it first waits for a message.
"""

import json
import sys
from pathlib import Path

import pytest
import rclpy
import yaml
from rclpy.signals import SignalHandlerOptions

from nav_nodes.formats.site import load_site, site_text
from nav_nodes.hil import plan as rig_plan
from nav_nodes.hil.config import Rig
from nav_nodes.hil.simulator import simulate_live
from nav_nodes.missions import MISSION_NAMES
from nav_nodes.ros import live, main, plan
from nav_nodes.ros.spinning import Spinner, Stopped


def off(*sensors):
    return {f"sensors.{sensor}.topic": "none" for sensor in sensors}


VEHICLES = {
    "aerial": ("flight", {}),
    "aerial with no altimeter": ("flight", off("altimeter")),
    "aerial with an IMU": ("flight", {"slam.use_imu": True, "body.gravity": 3.71}),
    "rover": ("traverse", {}),
    "rover with cameras alone": ("traverse", off("odom", "star_tracker") | {"map.craters": ""}),
    "lander with a map": ("approach", {}),
    "lander with no map": ("descent", {}),
    "lander with one camera alone": ("descent", off("thermal", "altimeter")),
    "orbiter": ("revolution", {}),
    "small body": ("visit", {}),
    "small body by particles": ("visit", {"small_body.estimator": "rbpf"}),
    "small body with a camera alone": ("visit", off("odom", "altimeter", "star_tracker")),
}
PLAIN = {
    "namespace": "",
    "frame_prefix": "",
    "use_sim_time": False,
    "composed": False,
    "record": "",
    "bag": "",
    "rate": "1",
}
CHANGED = {"namespace": "two", "frame_prefix": "two/", "use_sim_time": True, "composed": True, "rate": "3"}


@pytest.fixture(params=VEHICLES)
def vehicle(request, tmp_path):
    """Its site file, and a recording."""
    name, settings = VEHICLES[request.param]
    recording = request.getfixturevalue(name)
    (tmp_path / "vehicle.yaml").write_text(site_text(load_site(recording / "site.yaml", settings).values))
    return tmp_path / "vehicle.yaml", recording


@pytest.fixture
def until_it_waits(domain):
    """Calls a process's body with a spinner that has had its Ctrl-C. Returns the topics of the node that it made."""
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)

    def call(body):
        spinner = Spinner(signals=[2])
        with pytest.raises(Stopped):
            body(spinner)
        (node,) = spinner.nodes
        topics = {each.topic_name for each in (*node.subscriptions, *node.publishers)}
        node.destroy_node()
        return topics

    yield call
    rclpy.try_shutdown()


def planned(site_file, scratch, **arguments):
    arguments = PLAIN | {"site": str(site_file), "mission": load_site(site_file).mission.name} | arguments
    return json.loads(json.dumps(plan._plan_mission(arguments, scratch)))


def test_each_stage_gets_a_process_or_all_share_one(vehicle, tmp_path):
    site_file, _ = vehicle
    names = [entry.name for entry in load_site(site_file).mission.stages]
    plain = planned(site_file, tmp_path)
    assert (list(plain["stages"]), plain["helpers"], plain["use_sim_time"]) == (names, {}, False)
    changed = planned(site_file, tmp_path, **CHANGED)
    ((arguments, file),) = changed["stages"].values()
    assert (arguments[1:], changed["namespace"], changed["use_sim_time"]) == (names, "two", True)
    assert json.loads(Path(file).read_text())["/**"]["ros__parameters"]["frames.prefix"] == "two/"
    layout = yaml.safe_load(Path(changed["layout"]).read_text())["Visualization Manager"]
    assert layout["Global Options"]["Fixed Frame"] == "two/map_local"


def test_the_recorder_the_player_and_the_viewer_start(vehicle, tmp_path, until_it_waits, monkeypatch):
    site_file, recording = vehicle
    site = load_site(site_file)
    bag = "" if getattr(getattr(site.parameters, "slam", None), "use_imu", False) else str(recording)  # it has no IMU
    helpers = planned(site_file, tmp_path, record=str(tmp_path / "kept"), bag=bag, rate="3")["helpers"]
    monkeypatch.setattr(live, "require_viewer", lambda: None)  # with a file to write, it needs no display
    viewer = live.prepare(site, live.LiveOptions(view=True), tmp_path)[1]["viewer"]
    topics = {}
    for name, arguments in (helpers | {"viewer": [*viewer, str(tmp_path / "view.rrd")]}).items():
        monkeypatch.setattr(sys, "argv", ["stage_node", *arguments])
        topics[name] = until_it_waits(main._run_helper)
    images = {topic for topic in topics["recorder"] if topic.endswith("image_raw")}
    assert images
    assert "/nav/estimate" in topics["recorder"] & topics["viewer"]
    assert "/terrain/fix" not in topics["recorder"]
    assert not bag or images & {topic.removesuffix("/compressed") for topic in topics["player"]}
    kept = load_site(tmp_path / "kept/site.yaml").mission
    assert kept.stages == site.mission.stages


SCENARIOS = {
    "aerial": "frames=2 camera.size=120 flight.altitude=40",
    "rover": "route.landmarks=1 route.spacing=30 camera.width=160 camera.height=96",
    "lander": "flight.duration=2 flight.start_height=60 flight.end_height=58",
    "orbiter": "minutes=10 camera.period=300 camera.width=200",
    "small_body": "survey.turns=0.02 camera.size=128 body.boulders=5",
}


@pytest.mark.slow
@pytest.mark.parametrize("mission", MISSION_NAMES)
def test_a_rigs_simulator_starts(mission, tmp_path, until_it_waits):
    arguments = {"source": mission, "out": str(tmp_path / "rig"), "seed": "0", "scenario": SCENARIOS[mission]}
    arguments |= {"sensors": "", "faults": "", "limits": "", "commanded": False, "navigation": True}
    made = rig_plan._plan_rig(PLAIN | CHANGED | arguments | {"record": str(tmp_path / "kept")}, tmp_path)
    assert list(made["helpers"]) == ["recorder"]
    topics = until_it_waits(lambda spinner: simulate_live(spinner, Rig(**json.loads(made["rig"][0]))))
    assert any(topic.endswith("image_raw/compressed") for topic in topics)
