import copy
import tracemalloc

import cv2
import numpy as np
import pytest

from bags import FORMS, messages_of, renamed, rewritten, rows_of, write_bag
from nav_nodes import api
from nav_nodes.errors import InputError
from nav_nodes.evaluation.results import read_run
from nav_nodes.formats.bags import composing
from nav_nodes.formats.bags.messages import read_image, stamp_of
from nav_nodes.replay.recording import open_recording
from support import true_poses

THEIRS = {"/camera/image_raw": "/down/image_mono", "/camera": "/down", "/altimeter/range": "/lidar"}


@pytest.mark.parametrize(("form", "graph"), [*((form, False) for form in FORMS[::3]), ("ros1", True)])
def test_header_stamps_set_the_order_whatever_the_form_and_the_record_times(flight, flown, tmp_path, form, graph):
    bag = write_bag(tmp_path / "reversed", messages_of(flight)[::-1], form)
    api.run(bag, tmp_path / "run", site=flight / "site.yaml", report=False, graph=graph)
    ours = read_run(tmp_path / "run").trajectory.positions
    np.testing.assert_allclose(ours, read_run(flown).trajectory.positions[:12], rtol=0, atol=0.02 * graph)


def test_a_long_bag_written_topic_by_topic_is_streamed_in_order(flight, tmp_path):
    (_, tf), *rest = messages_of(flight, 1)
    info, image, ranging = (next(m for topic, m in rest if part in topic) for part in ("info", "image", "range"))
    image.data = np.concatenate([image.data, np.zeros(200_000, np.uint8)])
    messages = [("/tf_static", tf), ("/camera/camera_info", info)]
    for topic, message in (("/camera/image_raw/compressed", image), ("/altimeter/range", ranging)):
        for second in range(400):
            messages.append((topic, later := copy.copy(message)))
            later.header = copy.deepcopy(message.header)
            later.header.stamp.sec += second
    bag = write_bag(tmp_path / "long", messages)
    tracemalloc.start()
    with open_recording(bag, flight / "site.yaml") as opened:
        stamps = [stamp_of(item.message) for item in opened.bag.messages() if hasattr(item.message, "header")]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(stamps) == 802
    assert stamps == sorted(stamps)
    assert peak < bag.stat().st_size / 4


def test_a_bag_whose_clock_steps_back_is_not_shuffled(flight, tmp_path):
    twice = rewritten(flight, tmp_path / "twice", lambda messages: messages * 2)
    summary = api.run(twice, tmp_path / "run", report=False)
    assert "go back by 11 s at message 13" in summary["warnings"][0]
    assert rows_of(tmp_path / "run")[12][:20] == rows_of(tmp_path / "run")[0][:20]


def test_topics_are_found_by_type_and_remembered(flight, flown, tmp_path):
    theirs = rewritten(flight, tmp_path / "theirs", lambda messages: renamed(messages, THEIRS))
    api.run(theirs, tmp_path / "run", report=False)
    assert rows_of(tmp_path / "run") == rows_of(flown, 12)
    assert read_run(tmp_path / "run").parameters["sensors.altimeter.topic"] == "/lidar"


def test_where_two_topics_fit_the_user_chooses(flight, flown, tmp_path):
    def doubled(messages):
        return [*renamed(messages, THEIRS), *renamed(messages[:9], {"/camera": "/front", "/": None})]

    theirs = rewritten(flight, tmp_path / "theirs", doubled)
    with pytest.raises(InputError, match=r"/down/image_mono and /front/image_raw could each be camera/image_raw"):
        api.run(theirs, tmp_path / "run")
    for choice in (
        {"remap": ["camera/image_raw:=/down/image_mono"]},
        {"settings": {"sensors.camera.topic": "down/image_mono"}},
    ):
        api.run(theirs, tmp_path / "run", report=False, **choice)
        assert rows_of(tmp_path / "run") == rows_of(flown, 12)


def test_truth_is_never_taken_for_odometry(traverse, tmp_path):
    theirs = rewritten(traverse, tmp_path / "r", lambda m: renamed(m, {"/odom": "/ground_truth/odom"}), seconds=61)
    for settings, is_used in (({}, False), ({"sensors.odom.topic": "/ground_truth/odom"}, True)):
        stages = api.run(theirs, tmp_path / "run", settings=settings, report=False)["stages"]
        assert ("odometry" in stages["particle_filter"]["used"]) == is_used


def test_mounts_are_found_on_tf_as_ros_1_publishes_them(flight, flown, tmp_path):
    theirs = rewritten(flight, tmp_path / "theirs", lambda m: renamed([m[0], *m], {"/tf_static": "/tf"}), "ros1")
    api.run(theirs, tmp_path / "run", report=False)
    assert rows_of(tmp_path / "run") == rows_of(flown, 12)


def test_a_stretch_starts_from_the_state_that_is_given_for_it(flight, flown, tmp_path):
    api.run(flight, tmp_path / "led", start=5, end=11, report=False)
    assert rows_of(tmp_path / "led") == rows_of(flown)[5:12]
    there = true_poses(flight)[30]
    state = {"initial.position": there.position.tolist(), "initial.orientation_xyzw": there.xyzw.tolist()}
    summary = api.run(flight, tmp_path / "late", start=30, end=40, settings=state, report=False)
    assert (summary["frames"], summary["stages"]["image_enhancement"]["used"]["images"]) == (11, 11)
    assert summary["errors"]["max_m"] < 1
    with pytest.raises(InputError, match=r"the bag lasts 59 s"):
        api.run(flight, tmp_path / "never", start=100)


def test_a_sensor_on_another_clock_is_named_with_its_offset(descent, tmp_path):
    def since_boot(messages):
        for topic, message in messages:
            if "imu" in topic:
                message.header.stamp.sec -= 1_899_999_000
        return messages

    theirs = rewritten(descent, tmp_path / "theirs", since_boot, seconds=4)
    with pytest.raises(
        InputError, match=r"/imu/data_raw is not on the clock.* add 189999\d+\.\d+ s to imu.time_offset"
    ):
        api.run(theirs, tmp_path / "run")
    summary = api.run(theirs, tmp_path / "run", settings={"imu.time_offset": 1_899_999_000}, report=False)
    assert summary["errors"]["max_m"] < 1


@pytest.mark.parametrize(
    ("part", "field", "value", "message"),
    [
        ("info", "k", np.zeros(9), "camera_info: the calibration has no focal length.*sensors.camera.calibration"),
        ("info", "width", 640, "the images are 320 x 320, but the calibration is for 640 x 320"),
        ("info", "distortion_model", "double_sphere", "'double_sphere' is not supported"),
        ("info", "width", 10**6, "over the limit"),
        ("image", "data", np.zeros(50, np.uint8), "cannot be decoded"),
        (
            "image",
            "data",
            np.frombuffer(b"\x89PNG" + bytes(12) + b"\0\0\x7f\0" * 2, np.uint8),
            "32512 x 32512 pixels is over",
        ),
    ],
)
def test_what_spoils_every_frame_is_refused_before_the_run(flight, tmp_path, part, field, value, message):
    def spoil(messages):
        for each in (m for topic, m in messages if part in topic):
            setattr(each, field, value)
        return messages

    with pytest.raises(InputError, match=message):
        api.run(rewritten(flight, tmp_path / "spoilt", spoil, seconds=3), tmp_path / "run")


def test_rectified_images_are_not_undistorted_again(flight, tmp_path):
    def rectify(messages):
        info = next(m for topic, m in messages if "info" in topic)
        info.p = np.array([350.0, 0, 150, 0, 0, 350, 165, 0, 0, 0, 1, 0])
        for topic, message in messages:
            if "image" in topic:
                pixels = cv2.undistort(
                    read_image(message)[0].pixels, info.k.reshape(3, 3), info.d, None, info.p.reshape(3, 4)[:, :3]
                )
                yield "/camera/image_rect/compressed", composing.image(stamp_of(message), "camera_optical", pixels)
            else:
                yield topic, info if "info" in topic else message

    theirs = rewritten(flight, tmp_path / "theirs", rectify)
    assert api.run(theirs, tmp_path / "run", report=False)["errors"]["final_m"] < 0.5
    assert (
        api.run(theirs, tmp_path / "raw", settings={"sensors.camera.images": "raw"}, report=False)["errors"]["final_m"]
        > 2
    )


@pytest.mark.parametrize("graph", [False, True])
@pytest.mark.slow
def test_bad_messages_are_counted_and_every_frame_still_has_a_row(flight, tmp_path, graph):
    def spoil(messages):
        images, infos, ranges = ([m for topic, m in messages if part in topic] for part in ("image", "info", "range"))
        images[6].data = images[6].data[:40]
        infos[3].k = infos[3].k * float("nan")
        ranges[8].range = float("nan")
        return [*messages, ("/camera/image_raw/compressed", images[9])]

    summary = api.run(rewritten(flight, tmp_path / "spoilt", spoil), tmp_path / "run", report=False, graph=graph)
    assert summary["stages"]["image_enhancement"]["refused"] == {
        "image_unreadable": 1,
        "message_invalid": 1,
        "image_out_of_order": 1,
    }
    assert summary["stages"]["altimeter_interface"]["refused"] == {"range_invalid": 1}
    assert read_run(tmp_path / "run").statuses[5:].tolist() == ["tracking", "degraded", *["tracking"] * 5]


@pytest.mark.parametrize("absent", ["/camera/camera_info", "/camera/image_raw", "/tf_static"])
def test_a_missing_topic_is_named_before_anything_is_written(flight, tmp_path, absent):
    theirs = rewritten(flight, tmp_path / "copy", lambda messages: [m for m in messages if not m[0].startswith(absent)])
    with pytest.raises(InputError, match=f"no messages on {absent}"):
        api.run(theirs, tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_missing_transform_names_both_frames(flight, tmp_path):
    with pytest.raises(InputError, match=r"from 'chassis' to 'camera_optical'"):
        api.run(flight, tmp_path, settings={"frames.base": "chassis"})
