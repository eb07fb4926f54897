"""One managed node at a time, in this process."""

import time

import numpy as np
import pytest
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from planetary_nav.msg import Attitude, GroundRange, NavStatus
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import Image, Imu, Range
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from nav_nodes.formats.bags.messages import stamp_of
from nav_nodes.formats.site import load_site
from nav_nodes.geometry.pose import Pose
from nav_nodes.missions import mission_named
from nav_nodes.missions.common import LiveConfig
from nav_nodes.ros import images, qos
from nav_nodes.ros.fields import header, transform_message
from nav_nodes.ros.intake import Intake
from nav_nodes.ros.node import StageNode
from support import Bench


@pytest.fixture
def start(probe):
    nodes = []

    def start(recording, name, settings=None, **ros):
        site = load_site(recording / "site.yaml", settings)
        entry = site.mission.stage_named(name)
        overrides = [Parameter(key, value=value) for key, value in (site.values_for(entry) | ros).items()]
        nodes.append(StageNode(site.mission, entry, context=probe.context, parameter_overrides=overrides))
        probe.executor.add_node(nodes[-1])
        return nodes[-1]

    yield start
    for node in nodes:
        node.destroy_node()


def hear(probe, kind, topic):
    probe.create_subscription(kind, topic, (heard := []).append, qos.RELIABLE)
    return heard


def call(probe, kind, name, **fields):
    client = probe.create_client(kind, name)
    probe.until(client.service_is_ready)
    probe.until((future := client.call_async(kind.Request(**fields))).done)
    return future.result()


def repeat(probe, publisher, message, until):
    def send():
        message.header = header(time.time_ns(), "sensor")
        publisher.publish(message)
        return until()

    probe.until(send)


def test_a_manager_takes_a_node_through_its_life_and_only_good_changes_are_taken(flight, probe, start):
    node, heard = (
        start(flight, "altimeter_interface", autostart=False),
        hear(probe, GroundRange, "altimeter/ground_range"),
    )
    driver, diagnostics = (
        probe.create_publisher(Range, "altimeter/range", 10),
        hear(probe, DiagnosticArray, "/diagnostics"),
    )

    def change(*names):
        for name in names:
            transition = Transition(id=getattr(Transition, f"TRANSITION_{name}"))
            assert call(probe, ChangeState, "altimeter_interface/change_state", transition=transition).success

    change("CONFIGURE")
    repeat(probe, driver, Range(range=50.0), lambda: diagnostics)
    assert (heard, diagnostics[-1].status[0].message) == ([], "inactive")
    change("ACTIVATE", "DEACTIVATE", "CLEANUP", "CONFIGURE", "ACTIVATE")
    assert node.count_subscribers("altimeter/range") == 1
    repeat(probe, driver, Range(range=50.0), lambda: heard)

    for key, value in (("altimeter.scale", -1.0), ("altimeter.scale", "half"), ("frames.base", "other")):
        assert not node.set_parameters([Parameter(key, value=value)])[0].successful
    assert node.describe_parameter("altimeter.scale").description.startswith("metres for each")
    assert node.set_parameters([Parameter("altimeter.scale", value=2)])[0].successful
    reports = len(diagnostics)
    repeat(probe, driver, Range(range=50.0), lambda: heard[-1].range == 100 and len(diagnostics) > reports + 1)
    values = {pair.key: float(pair.value) for pair in diagnostics[-1].status[0].values}
    assert values["altimeter/range rate (Hz)"] > 0
    assert values["altimeter/range latency (s)"] >= 0


def test_a_derived_default_reads_as_a_number_and_is_fixed_only_by_setting_it(descent, start):
    node = start(descent, "imu_interface")
    assert (node.get_parameter("imu.max_force").value, node._values.imu.max_force) == (200.0, None)
    for change, in_use in (
        (("imu.max_rate", 9.0), None),
        (("imu.max_force", 200.0), 200.0),
        (("imu.max_force", ""), None),
    ):
        assert node.set_parameters([Parameter(change[0], value=change[1])])[0].successful
        assert node._values.imu.max_force == in_use


def test_silence_and_a_stamp_from_another_clock_are_named(descent, probe, start):
    start(descent, "imu_interface", {"live.expected_period": 0.1})
    heard = hear(probe, DiagnosticArray, "/diagnostics")
    probe.until(lambda: heard and "nothing on /imu/data_raw" in heard[-1].status[0].message)
    driver = probe.create_publisher(Imu, "imu/data_raw", 10)
    probe.until(driver.get_subscription_count)
    driver.publish(Imu(header=header(42 * 10**9, "imu")))
    probe.until(lambda: "use_sim_time" in heard[-1].status[0].message)
    assert f"has the stamp 42 but this node's clock says {time.time() // 1e4:.0f}" in heard[-1].status[0].message


def test_a_transition_that_the_state_lacks_is_refused_and_the_node_lives(flight, probe, start):
    start(flight, "altimeter_interface")
    for number, succeeds in (
        (Transition.TRANSITION_CONFIGURE, False),
        (200, False),
        (Transition.TRANSITION_DEACTIVATE, True),
    ):
        answer = call(probe, ChangeState, "altimeter_interface/change_state", transition=Transition(id=number))
        assert answer.success == succeeds


def test_one_unusable_link_does_not_cost_the_others(flight, probe, start):
    node, links = (
        start(flight, "terrain_slam"),
        [transform_message(0, "base_link", name, Pose.identity()) for name in ("GPS_0", "lens")],
    )
    links[0].transform.rotation.w = 0.0
    probe.create_publisher(TFMessage, "/tf_static", qos.LATCHED).publish(TFMessage(transforms=links))
    probe.until(lambda: "GPS_0" in node.wiring.running.statistics.last_refusal)
    assert node.wiring.running.stage.mount("lens") is not None


@pytest.mark.parametrize("kind", [Imu, PoseStamped])
def test_the_star_tracker_is_heard_in_its_other_types_with_its_qos_overridden(traverse, probe, start, kind):
    start(traverse, "star_tracker_interface", {"star_tracker.qos": "best_effort"})
    heard, message = hear(probe, Attitude, "star_tracker/checked"), kind()
    getattr(message, "pose", message).orientation.w = -1.0
    context = rclpy.Context()  # one participant cannot hold a topic in two types
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    try:
        driver = rclpy.create_node("driver", context=context)
        publisher = driver.create_publisher(kind, "star_tracker/attitude", qos.best_effort(qos.RELIABLE))
        repeat(probe, publisher, message, lambda: heard)
    finally:
        context.try_shutdown()
    assert heard[0].orientation.w == 1


def test_an_estimator_says_what_it_waits_for_resets_and_can_leave_tf_alone(flight, probe, start):
    node = start(flight, "terrain_slam", {"live.expected_period": 0.1, "publish_tf": False})
    heard, transforms = hear(probe, NavStatus, "nav/status"), hear(probe, TFMessage, "/tf")
    probe.until(lambda: heard)
    assert (heard[0].status, "camera/image_raw" in heard[0].reason) == ("initializing", True)
    node.wiring.running.resume(Bench(flight, frames=2).play().estimates[-1])
    assert call(probe, Trigger, "nav/reset").success
    assert node.wiring.running.last is None
    assert (transforms, probe.count_publishers("/tf")) == ([], 0)


def test_frames_that_have_waited_give_way_to_the_newest_and_are_counted(flight, probe, start):
    node, driver = (
        start(flight, "image_enhancement", {"live.longest_wait": 0.1}),
        probe.create_publisher(Image, "camera/image_raw", 100),
    )
    probe.until(driver.get_subscription_count)
    message, handled = images.pack(np.zeros((8, 8), np.uint8)), []
    node.wiring.running.stage.on_image = lambda raw: handled.append(raw.stamp) or []
    for frame in range(1, 51):
        message.header = header(frame, "camera")
        driver.publish(message)
        if frame == 1:
            probe.until(lambda: node.wiring.catch_up() or handled)
            probe.until(lambda: not node.wiring.catch_up())
    time.sleep(0.3)  # as if the node were busy
    probe.until(lambda: not node.wiring.catch_up() and len(handled) > 1)
    (intake,) = (intake for topic, intake in node.wiring.intakes.items() if "image" in topic.name)
    assert handled == [1, stamp_of(message)]
    assert (intake.lost, intake.shed) == (49 - qos.IMAGES.depth, qos.IMAGES.depth - 1)


def test_the_queue_of_a_camera_with_large_frames_is_shortened(flight, probe, start, monkeypatch):
    monkeypatch.setattr(qos, "IMAGE_QUEUE_BYTES", 200)
    node, driver = start(flight, "image_enhancement"), probe.create_publisher(Image, "camera/image_raw", 100)
    probe.until(driver.get_subscription_count)
    message, handled = images.pack(np.zeros((8, 8), np.uint8)), []
    node.wiring.running.stage.on_image = lambda raw: handled.append(raw.stamp) or []

    def depths():
        return [each.qos_profile.depth for each in node.subscriptions if each.topic_name.endswith("image_raw")]

    def has_handled(frame):
        message.header = header(frame, "camera")
        driver.publish(message)
        node.wiring.catch_up()
        return frame in handled

    assert depths() == [qos.IMAGES.depth]
    probe.until(lambda: has_handled(1) and depths() == [3])
    probe.until(lambda: has_handled(2))


def test_a_flood_of_frames_that_never_pauses_is_taken_up_again_once_they_are_fresh():
    entry = mission_named("aerial").stage_named("image_enhancement")
    topic, taken = next(topic for topic in entry.inputs if "image" in topic.name), []
    intake = Intake(topic, entry, lambda: LiveConfig(longest_wait=100.0))
    for seconds_waited in (150, 90, 50, 30, 0, 90):
        intake.arrived({"received_timestamp": time.time_ns() - seconds_waited * 10**9})
        taken.append(intake.admit(list, give_way=False))
        assert intake.take_newest(give_way=False) is None
    assert taken == [False, False, False, True, True, True]
    assert (intake.shed, intake.is_shedding) == (3, False)


def test_an_imu_that_has_fallen_behind_is_caught_up_at_once(descent, probe, start):
    node, driver = start(descent, "ekf_slam"), probe.create_publisher(Imu, "imu/checked", qos.RELIABLE)
    probe.until(driver.get_subscription_count)
    handled = []
    node.wiring.running.stage.on_imu = lambda sample: handled.append(sample.stamp) or []
    for sample in range(1, 101):
        driver.publish(Imu(header=header(sample * 10**7, "imu")))
    time.sleep(0.3)  # as if the node were busy
    probe.until(lambda: handled)
    node.wiring.catch_up()
    assert len(handled) == 100
