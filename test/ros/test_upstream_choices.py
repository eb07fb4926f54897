"""The same tests on both sides of each choice between an upstream package and our own code."""

import array

import cv2
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from nav_nodes.formats.bags.camera_info import read_camera_info
from nav_nodes.formats.bags.messages import read_image, stamp_of
from nav_nodes.geometry.frames import StaticTransform
from nav_nodes.ros import images, pairing, tf
from nav_nodes.ros.fields import header
from support import random_pose, texture

GREY = cv2.GaussianBlur(texture(0, 64), (0, 0), 2)[:48]


def either_side(module, attribute, package):
    @pytest.fixture(params=["ours", package])
    def side(request, monkeypatch):
        if request.param == "ours":
            monkeypatch.setattr(module, attribute, None)
        elif getattr(module, attribute) is None:
            pytest.skip(f"{package} does not import here")

    return side


bridge = either_side(images, "_BRIDGE", "cv_bridge")
filters = either_side(pairing, "message_filters", "message_filters")
buffer = either_side(tf, "tf2_ros", "tf2_ros")


def message(samples, encoding, padding=0, big_endian=False):
    rows = samples.astype(samples.dtype.newbyteorder(">" if big_endian else "<")).reshape(len(samples), -1)
    rows = np.pad(rows.view(np.uint8), ((0, 0), (0, padding)))
    size = {"height": samples.shape[0], "width": samples.shape[1], "step": rows.shape[1]}
    return Image(encoding=encoding, is_bigendian=int(big_endian), data=array.array("B", rows.tobytes()), **size)


def decoded(image):
    return read_image(image, images.unpack)[0]


@pytest.mark.parametrize(("padding", "big_endian"), [(0, False), (3, False), (0, True)])
@pytest.mark.parametrize(
    ("encoding", "dtype"), [("mono8", "u1"), ("8UC1", "u1"), ("mono16", "u2"), ("16UC1", "u2"), ("32FC1", "f4")]
)
def test_grey_encodings_keep_their_values(bridge, encoding, dtype, padding, big_endian):
    np.testing.assert_array_equal(decoded(message(GREY.astype(dtype), encoding, padding, big_endian)).pixels, GREY)


@pytest.mark.parametrize(
    "encoding", ["rgb8", "bgr8", "rgba8", "bgra8", "rgb16", "bayer_rggb8", "bayer_bggr8", "bayer_gbrg16", "bayer_grbg8"]
)
def test_red_weighs_as_red_in_every_colour_encoding(bridge, encoding):
    order, dtype = encoding.removeprefix("bayer_").rstrip("168"), "u2" if encoding.endswith("16") else "u1"
    red = np.array([200 * (colour == "r") for colour in order], dtype)
    samples = np.tile(red.reshape(2, 2), (8, 8)) if "bayer" in encoding else np.tile(red, (16, 16, 1))
    np.testing.assert_allclose(decoded(message(samples, encoding)).pixels[2:-2, 2:-2], 0.299 * 200, atol=1)


@pytest.mark.parametrize("image", [GREY, np.dstack([GREY, GREY // 2, GREY // 3])])
def test_packing_is_undone_by_unpacking(bridge, image):
    np.testing.assert_array_equal(images.unpack(images.pack(image)), image)


def test_bad_images_say_what_is_wrong(bridge):
    assert "'hsv9'" in decoded(message(GREY, "hsv9")).problem
    short = message(GREY, "mono8")
    short.data = short.data[:100]
    assert "100 bytes" in decoded(short).problem
    assert "'h264'" in decoded(CompressedImage(format="h264", data=array.array("B", b"junk"))).problem


def test_compressed_images_keep_sixteen_bits():
    deep = GREY.astype(np.uint16) * 200
    image = CompressedImage(format="png", data=array.array("B", cv2.imencode(".png", deep)[1].tobytes()))
    np.testing.assert_array_equal(decoded(image).pixels, deep)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(["mono8", "mono16", "rgb8", "yuv422", "bayer_rggb8", "64FC1"]),
    *[st.integers(0, 9)] * 3,
    st.binary(max_size=90),
)
def test_any_image_message_gives_a_picture_or_a_problem(bridge, encoding, width, height, step, data):
    raw = decoded(Image(encoding=encoding, width=width, height=height, step=step, data=array.array("B", data)))
    assert raw.problem or raw.pixels.shape == (height, width)


def test_binning_and_cropping_move_the_intrinsics():
    info = CameraInfo(
        width=640, height=480, k=[500.0, 0.0, 319.5, 0.0, 500.0, 239.5, 0.0, 0.0, 1.0], binning_x=2, binning_y=2
    )
    info.roi.x_offset, info.roi.y_offset, info.roi.width, info.roi.height = 120, 40, 400, 400
    camera = read_camera_info(info).lens.pinhole
    assert (camera.width, camera.fx, camera.cx, camera.cy) == (200, 250, 99.5, 99.5)


def test_only_equal_stamps_are_paired(filters):
    pairs = []
    sides = pairing.pair_by_stamp(lambda a, b: pairs.append((stamp_of(a), a.header.frame_id, b.header.frame_id)), 4)
    for side, stamp in [(0, 1), (0, 2), (1, 2), (1, 3), (1, 4), (0, 4)]:
        sides[side](Image(header=header(stamp, str(side))))
    assert pairs == [(2, "0", "1"), (4, "0", "1")]


def test_transforms_are_chained_through_a_common_parent(buffer):
    rng, frames = np.random.default_rng(0), tf.new_frames()
    rig_from_base, rig_from_mast, mast_from_camera = (random_pose(rng) for _ in range(3))
    frames.add(StaticTransform("rig", "base_link", rig_from_base))
    frames.add(StaticTransform("mast", "camera", mast_from_camera))
    assert frames.lookup("base_link", "camera") is None
    frames.add(StaticTransform("rig", "mast", rig_from_mast))
    expected = rig_from_base.inverse() @ rig_from_mast @ mast_from_camera
    np.testing.assert_allclose(frames.lookup("base_link", "camera").step_to(expected), 0, atol=1e-9)
    assert frames.lookup("base_link", "") is None
