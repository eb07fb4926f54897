"""A user's path, from files of their own to a trajectory."""

import json
import re

import cv2
import numpy as np
import pytest
import yaml

from bags import messages_of, renamed, rewritten, write_bag
from nav_nodes import api
from nav_nodes.errors import InputError
from nav_nodes.evaluation.results import read_run
from nav_nodes.formats.bags.messages import read_image, read_transforms, stamp_of, xyz
from nav_nodes.formats.site import site_values
from support import command


def described(messages, camera):
    """The camera_info, and each frame's mount as a 4 x 4 matrix."""
    links = read_transforms(next(m for topic, m in messages if topic == "/tf_static"))
    mounts = {
        link.child: np.block(
            [[link.parent_from_child.rotation, link.parent_from_child.position[:, None]], [np.eye(4)[3]]]
        )
        for link in links
    }
    return next(m for topic, m in messages if topic == f"/{camera}/camera_info"), mounts


def pinhole(info):
    return {
        "camera_model": "pinhole",
        "intrinsics": info.k[[0, 4, 2, 5]].tolist(),
        "resolution": [info.width, info.height],
        "distortion_model": "radtan",
    }


def fill_in(site, values):
    """Only lines marked NEEDED, as a user would."""

    def filled(line):
        return f"    {line[1]}: {json.dumps(values[line[1]], default=str)}"

    site.write_text(re.sub(r"    # ([\w.]+): .*NEEDED.*", filled, site.read_text()))


def mount_values(recording, sensor, frame):
    (pose,) = (
        link.parent_from_child for link in read_transforms(messages_of(recording, 1)[0][1]) if link.child == frame
    )
    return {
        f"sensors.{sensor}.position": pose.position.tolist(),
        f"sensors.{sensor}.orientation_xyzw": pose.xyzw.tolist(),
    }


def positions(run):
    return read_run(run).trajectory.positions


@pytest.mark.parametrize("graph", [False, True])
@pytest.mark.slow
def test_a_ros_1_bag_with_no_camera_info_or_tf_flies_from_a_starter_site(flight, flown, tmp_path, graph):
    messages = messages_of(flight)
    names = {"/camera/image_raw": "/cam0/image", "/camera": None, "/tf_static": None}
    bag, site, (info, _) = (
        write_bag(tmp_path / "mine", renamed(messages, names), "ros1"),
        tmp_path / "site.yaml",
        described(messages, "camera"),
    )
    keys = {
        "image_width": 320,
        "image_height": 320,
        "camera_matrix": {"data": info.k.tolist()},
        "distortion_coefficients": {"data": info.d.tolist()},
    }
    (tmp_path / "ost.yaml").write_text(yaml.safe_dump(keys))
    first = command("check", bag, "--write-site", site)
    assert re.search(
        r"/cam0/image/compressed +sensor_msgs/CompressedImage +12 +1 Hz +none +-60.2 years +camera_optical +320 x 320",
        first.stdout,
    )
    unfinished = command("check", bag, "--site", site)
    assert unfinished.returncode == 2
    assert all(
        key in unfinished.stdout
        for key in ("initial.position is missing", "map.dem is missing", "sensors.camera.calibration")
    )
    mounts = mount_values(flight, "camera", "camera_optical") | mount_values(flight, "altimeter", "altimeter")
    fill_in(site, site_values(flight / "site.yaml")[1] | mounts | {"sensors.camera.calibration": "ost.yaml"})
    assert (
        "/cam0/image/compressed looks down, with the image's top forward"
        in command("check", bag, "--site", site, check=True).stdout
    )
    api.run(bag, tmp_path / "run", site=site, report=False, graph=graph)
    np.testing.assert_allclose(positions(tmp_path / "run"), positions(flown)[:12], rtol=0, atol=0.02)
    assert "exists already" in command("check", bag, "--write-site", site).stderr


def test_check_finds_gaps_and_a_camera_that_cannot_see_the_ground(flight, tmp_path):
    theirs = rewritten(flight, tmp_path / "theirs", lambda m: [*m[:10], *m[22:]])
    report = api.check(theirs, settings={"sensors.camera.orientation_xyzw": [0, 0, 0, 1]})
    assert {(topic["gaps"], topic["longest_gap_s"]) for topic in report["topics"] if "gaps" in topic} == {(1, 5.0)}
    assert re.search(r"the camera looks 17\d degrees from straight down", " ".join(report["warnings"]))
    assert [name for name, verdict in report["missions"].items() if not verdict["missing"]] == ["aerial", "small_body"]


@pytest.mark.slow
def test_a_kalibr_chain_places_the_camera_on_the_imu_and_gives_its_noise(descent, tmp_path):
    messages = messages_of(descent, 8)
    (info, mounts), alone = described(messages, "camera"), {"sensors.thermal.topic": "none"}
    camera = pinhole(info) | {
        "distortion_coeffs": info.d[:4].tolist(),
        "T_cam_imu": (np.linalg.inv(mounts["camera_optical"]) @ mounts["imu"]).tolist(),
    }
    chain = {
        "cam0": camera | {"rostopic": "/other", "intrinsics": [9, 9, 9, 9]},
        "cam1": camera | {"rostopic": "/camera/image_raw", "timeshift_cam_imu": 0.08},
    }
    (tmp_path / "chain.yaml").write_text(yaml.safe_dump(chain))
    bare = rewritten(
        descent, tmp_path / "bare", lambda m: renamed(m, {"/tf_static": None, "/camera/camera_info": None}), seconds=8
    )
    settings = (
        alone
        | mount_values(descent, "imu", "imu")
        | mount_values(descent, "altimeter", "altimeter")
        | {"sensors.camera.calibration": tmp_path / "chain.yaml"}
    )
    with pytest.raises(InputError, match=r"set sensors.camera.entry to one of cam0, cam1"):
        api.run(bare, tmp_path / "run", settings=settings)
    api.run(bare, tmp_path / "run", settings=settings, remap=["camera/image_raw:=/camera/image_raw"], report=False)
    api.run(descent, tmp_path / "usual", settings=alone | {"imu.time_offset": -0.08}, end=7.9, report=False)
    np.testing.assert_allclose(positions(tmp_path / "run"), positions(tmp_path / "usual"), rtol=0, atol=0.01)
    with pytest.raises(InputError, match=r"the calibration and /tf_static place the camera .* degrees apart"):
        upside_down = {"sensors.camera.entry": "cam1", "sensors.imu.orientation_xyzw": [0.6, 0.8, 0, 0]}
        api.run(descent, tmp_path / "run", settings=settings | upside_down)


@pytest.mark.slow
def test_opencv_files_give_a_stereo_rig(traverse, tmp_path):
    info, mounts = described(messages_of(traverse, 1), "stereo/left")
    right_from_left = np.linalg.inv(mounts["stereo_right_optical"]) @ mounts["stereo_left_optical"]
    (tmp_path / "lens.yml").write_text(yaml.safe_dump({"K": info.k.tolist(), "D": [0.0] * 5}))
    (tmp_path / "rig.yml").write_text(
        yaml.safe_dump({"R": right_from_left[:3, :3].tolist(), "T": right_from_left[:3, 3].tolist()})
    )
    files = {f"sensors.{side}.calibration": tmp_path / "lens.yml" for side in ("left", "right")}
    files |= {"sensors.right.extrinsics": tmp_path / "rig.yml"} | mount_values(traverse, "left", "stereo_left_optical")
    for name, settings in (("files", files), ("usual", {})):
        summary = api.run(traverse, tmp_path / name, settings=settings, end=660, report=False)
        assert summary["stages"]["crater_detection"]["used"]["rims"] > 5
    np.testing.assert_allclose(positions(tmp_path / "files"), positions(tmp_path / "usual"), rtol=0, atol=0.05)
    with pytest.raises(InputError, match=r"swap the left and right topics"):
        api.run(
            traverse,
            tmp_path / "swapped",
            remap=["stereo/left/image_raw:=/stereo/right/image_raw", "stereo/right/image_raw:=/stereo/left/image_raw"],
        )


@pytest.mark.slow
def test_the_euroc_layout_is_imported(descent, tmp_path):
    messages, mav = messages_of(descent, 8), tmp_path / "V1_01/mav0"
    (info, mounts), images, samples = described(messages, "camera"), ["#timestamp [ns],filename"], []
    for folder in ("cam0/data", "imu0", "leica0"):
        (mav / folder).mkdir(parents=True)
    for topic, message in messages:
        if topic.startswith("/camera/image"):
            cv2.imwrite(str(mav / f"cam0/data/{stamp_of(message)}.png"), read_image(message)[0].pixels)
            images.append(f"{stamp_of(message)},{stamp_of(message)}.png")
        elif "imu" in topic:
            samples.append(
                ",".join(
                    map(str, [stamp_of(message), *xyz(message.angular_velocity), *xyz(message.linear_acceleration)])
                )
            )
    heads = ["#timestamp [ns]", *(f"w_RS_S_{a} [rad s^-1]" for a in "xyz"), *(f"a_RS_S_{a} [m s^-2]" for a in "xyz")]
    (mav / "cam0/data.csv").write_text("\r\n".join(images))
    (mav / "imu0/data.csv").write_text("\r\n".join([",".join(heads), *samples]))
    usual = site_values(descent / "site.yaml")[1] | {"imu.gyroscope_noise_density": 7e-5}
    noises = {key[4:]: value for key, value in usual.items() if key.endswith(("density", "walk"))}
    camera = pinhole(info) | {"distortion_model": "radial-tangential", "distortion_coefficients": info.d[:4].tolist()}
    for name, frame, keys in (("cam0", "camera_optical", camera), ("imu0", "imu", noises)):
        (mav / name / "sensor.yaml").write_text(
            "%YAML:1.0\n" + yaml.safe_dump(keys | {"T_BS": {"data": mounts[frame].ravel().tolist()}})
        )
    result = command("import", mav.parent, "--out", tmp_path / "recording", check=True)
    assert "not imported: leica0" in result.stderr
    fill_in(tmp_path / "recording/site.yaml", usual)
    start = {key: value for key, value in usual.items() if key.startswith("initial.") or key.endswith("bias_sigma")}
    api.run(tmp_path / "recording", tmp_path / "run", settings=start, report=False)
    off = {"sensors.thermal.topic": "none", "sensors.altimeter.topic": "none", "imu.gyroscope_noise_density": 7e-5}
    api.run(descent, tmp_path / "usual", settings=off, end=7.9, report=False)
    np.testing.assert_allclose(positions(tmp_path / "run"), positions(tmp_path / "usual"), rtol=0, atol=0.01)
    assert read_run(tmp_path / "run").parameters["imu.gyroscope_noise_density"] == 7e-5


def test_a_folder_of_images_and_a_spreadsheets_log_are_imported(flight, flown, tmp_path):
    messages, source = messages_of(flight), tmp_path / "source"
    (source / "images").mkdir(parents=True)
    for number, message in enumerate(m for topic, m in messages if "image" in topic):
        (source / f"images/IMG_{number}.JPG").write_bytes(message.data.tobytes())
    ranges = [
        f"{1000 * n};{100 * m.range}".replace(".", ",")
        for n, m in enumerate(m for topic, m in messages if "range" in topic)
    ]
    (source / "lidar.csv").write_text("\r".join(["Flight 3", "", "Time (ms);Distance (cm)", *ranges]), "utf-16")
    with pytest.raises(InputError, match=r"IMG_0.JPG has no Unix time in its name.*--rate"):
        api.import_recording(source, tmp_path / "recording")
    assert not (tmp_path / "recording").exists()
    recording, (info, _) = (
        api.import_recording(source, tmp_path / "recording", rate=1, sensors={"altimeter": source / "lidar.csv"}),
        described(messages, "camera"),
    )
    (recording / "chain.yaml").write_text(
        yaml.safe_dump({"cam0": pinhole(info) | {"distortion_coeffs": info.d[:4].tolist()}})
    )
    mounts = mount_values(flight, "camera", "camera_optical") | mount_values(flight, "altimeter", "altimeter")
    fill_in(
        recording / "site.yaml",
        site_values(flight / "site.yaml")[1] | mounts | {"sensors.camera.calibration": "chain.yaml"},
    )
    api.run(recording, tmp_path / "run", report=False)
    np.testing.assert_allclose(positions(tmp_path / "run"), positions(flown)[:12], rtol=0, atol=0.002)
