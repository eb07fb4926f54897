from contextlib import suppress

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nav_nodes.calibration.reading import read_cameras, read_extrinsics, read_imu
from nav_nodes.errors import InputError
from support import random_pose

K = np.array([[500.0, 0, 320], [0, 510, 240], [0, 0, 1]])
KALIBR = """cam0: {camera_model: pinhole, intrinsics: [500, 510, 320, 240], resolution: [640, 480],
  distortion_model: radtan, distortion_coeffs: [-0.1, 0, 0, 0]}"""
MRCAL = """{'lensmodel': 'LENSMODEL_OPENCV4', 'intrinsics': [500, 510, 320, 240, -0.1, 0, 0, 0],
  'extrinsics': [0, 0, 0, 1, 2, 3], 'imagersize': [640, 480]}"""
CAHVOR = "Dimensions = 640 480\nC = 0 0 0\nA = 0 0 1\nH = 500 0 320\nV = 0 510 240\nO = 0 0 1\nR = 0 -0.1 0\n"
TSAI = """VERSION_4\nPINHOLE\nfu = 5\nfv = 5.1\ncu = 3.2\ncv = 2.4\nu_direction = 1 0 0\nv_direction = 0 1 0
w_direction = 0 0 1\nC = 1 2 3\nR = 1 0 0 0 1 0 0 0 1\npitch = 0.01\nTSAI\nk1 = -0.1\nk2 = 0\np1 = 0\np2 = 0\n"""


def test_kittis_projections_give_a_stereo_rig_with_or_without_their_names(tmp_path, shared):
    unnamed = shared / "data/calibration/kitti_calib.txt"
    left, right = unnamed.read_text().splitlines()
    (tmp_path / "calib.txt").write_text(f"P0: {left}\r\nP1: {right}\r\nTr: {'0 ' * 12}\r\n")
    for cameras in map(read_cameras, (unnamed, tmp_path / "calib.txt")):
        assert list(cameras) == ["cam0", "cam1"]
        assert cameras["cam1"].reference_from_camera.position == pytest.approx([0.537, 0, 0], abs=1e-3)


def only_camera(folder, text):
    (folder / "file").write_text(text)
    (camera,) = read_cameras(folder / "file").values()
    return camera


@pytest.mark.parametrize("text", [KALIBR, MRCAL, CAHVOR, TSAI])
def test_one_lens_projects_as_opencv_does_from_each_format(tmp_path, text):
    rays = np.random.default_rng(0).uniform([-0.5, -0.4, 1], [0.5, 0.4, 1], (20, 3))
    expected = cv2.projectPoints(rays, np.zeros(3), np.zeros(3), K, np.array([-0.1, 0, 0, 0]))[0][:, 0]
    np.testing.assert_allclose(only_camera(tmp_path, text).lens.distort(rays), expected, atol=1e-9)


@given(st.integers(0, 10**6))
def test_a_skewed_cahvor_model_projects_by_its_own_equations(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    pose, tilt, radial = random_pose(rng), np.append(0.03 * rng.normal(size=2), 1), rng.uniform(-0.05, 0.05, 3)
    h, v, a, o = (
        np.array([[100, rng.normal(), 32], [rng.normal(), 102, 24], [0, 0, 1], tilt / np.linalg.norm(tilt)])
        @ pose.rotation.T
    )
    vectors = {"C": pose.position, "A": a, "H": h, "V": v, "O": o, "R": radial}
    text = "Dimensions = 64 48\n" + "".join(
        f"{name} = {' '.join(map(str, vector))}\n" for name, vector in vectors.items()
    )
    camera = only_camera(tmp_path_factory.getbasetemp(), text)
    ideal, pixel = camera.lens.corrected(), rng.integers([64, 48])
    p = camera.reference_from_camera.apply(7 * ideal.rays(pixel)) - pose.position
    off_axis = p - (p @ o) * o
    tau = off_axis @ off_axis / (p @ o) ** 2
    p = p + (radial @ [1, tau, tau**2]) * off_axis
    sources = [each[pixel[1], pixel[0]] for each in camera.lens.correction_maps(ideal)]
    np.testing.assert_allclose(sources, [p @ h / (p @ a), p @ v / (p @ a)], atol=1e-3)


@pytest.mark.parametrize("suffix", ["yml", "xml", "json"])
def test_what_opencv_writes_of_a_stereo_rig_is_read(tmp_path, suffix):
    storage = cv2.FileStorage(str(path := tmp_path / f"rig.{suffix}"), cv2.FILE_STORAGE_WRITE)
    lens = np.array([[-0.1, 0.02, 0, 0, 0.003]])
    for name, value in {
        "M1": K,
        "D1": lens,
        "M2": K,
        "D2": 2 * lens,
        "R": np.eye(3),
        "T": np.array([[-0.3], [0], [0]]),
    }.items():
        storage.write(name, value)
    storage.release()
    right = read_cameras(path)["right"]
    np.testing.assert_array_equal(right.lens_for(640, 480).pinhole.matrix, K)
    assert right.lens.coefficients == (-0.2, 0.04, 0, 0, 0.006)
    np.testing.assert_allclose(right.reference_from_camera.position, [0.3, 0, 0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (KALIBR.replace("pinhole", "omni"), "'omni' is not supported"),
        (KALIBR.replace("radtan", "fov"), "'fov' is not supported"),
        (MRCAL.replace("OPENCV4", "SPLINED_STEREOGRAPHIC"), "'LENSMODEL_SPLINED_STEREOGRAPHIC' is not supported"),
        (CAHVOR + "E = 0 0 0\n", "needs its type"),
        (f"K: {K.tolist()}\nD: [0.1, 0, 0, 0]", "k1, k2, p1, p2 or a fisheye's"),
        (f"K: {K.T.tolist()}\nD: [0, 0, 0, 0]", "row by row"),
        (KALIBR.replace("resolution", "size"), "has no 'resolution'"),
        ("name: nothing", "describes no camera"),
    ],
)
def test_what_is_not_supported_or_not_clear_is_refused_by_name(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        only_camera(tmp_path, text)


@given(
    st.sampled_from([KALIBR, MRCAL, CAHVOR, TSAI]),
    st.integers(0, 150),
    st.integers(0, 9),
    st.text("0-e.[]{}:,'= \n<", max_size=4),
)
def test_a_mangled_file_gives_a_lens_or_a_clear_error(tmp_path_factory, text, start, length, inserted):
    with suppress(InputError):
        lens = only_camera(tmp_path_factory.getbasetemp(), text[:start] + inserted + text[start + length :]).lens
        assert np.isfinite(lens.pinhole.matrix).all()


def test_real_files_agree_with_each_other(shared):
    folder = shared / "data/calibration"
    euroc, kalibr = (
        read_cameras(folder / "euroc_cam0_sensor.yaml")[""],
        read_cameras(folder / "kalibr_euroc/kalibr_imucam_chain.yaml"),
    )
    assert euroc.lens == kalibr["cam0"].lens
    np.testing.assert_allclose(euroc.reference_from_camera.step_to(kalibr["cam0"].reference_from_camera), 0, atol=1e-12)
    assert (
        read_imu(folder / "kalibr_euroc/kalibr_imu_chain.yaml").noises
        == read_imu(shared / "data/euroc-imu/imu_sensor.yaml").noises
    )
    for chain, baseline in ((kalibr, 0.110), (read_cameras(folder / "kalibr_tum_vi/kalibr_imucam_chain.yaml"), 0.101)):
        rig = chain["cam0"].reference_from_camera.inverse() @ chain["cam1"].reference_from_camera
        np.testing.assert_allclose(rig.position, [baseline, 0, 0], atol=0.003)
    np.testing.assert_allclose(
        read_extrinsics(shared / "data/polar-stereo/extrinsics.yml").position, [0.4, 0, 0], atol=0.003
    )


@pytest.mark.parametrize(
    ("name", "model", "width", "focal"),
    [
        ("calibration/ost.yaml", "plumb_bob", 1024, 514.327639),
        ("calibration/cam0.opencv8.cameramodel", "rational_polynomial", 4000, 1761.181055),
        ("calibration/splined-0.scale0.35.cahvor", "plumb_bob", 6016, 706.6353735),
        ("calibration/kalibr_tum_vi/kalibr_imucam_chain.yaml", "equidistant", 512, 190.978477),
        ("calibration/vins_thermal_pinhole.yaml", "plumb_bob", 640, 513.11461),
        ("polar-stereo/left_intrinsics.yml", "plumb_bob", 2048, 1452.71),
    ],
)
def test_real_files_give_usable_lenses(shared, name, model, width, focal):
    lens = next(iter(read_cameras(shared / "data" / name).values())).lens
    assert (lens.model, lens.pinhole.width, lens.pinhole.fx) == (model, width, pytest.approx(focal))
    assert lens.corrected().fx < 1.3 * focal


def test_a_tsai_file_with_another_lens_model_is_refused_by_name(tmp_path):
    with pytest.raises(InputError, match="FISHEYE"):
        only_camera(tmp_path, TSAI.replace("TSAI", "FISHEYE"))


FISHEYE = """model_type: KANNALA_BRANDT\nimage_width: 640\nimage_height: 480
projection_parameters: {k2: -0.1, k3: 0.02, k4: 0, k5: 0, mu: 500, mv: 510, u0: 320, v0: 240}"""


@pytest.mark.parametrize(
    "text", [FISHEYE, "Model = CAHVORE2 = fisheye\n" + CAHVOR.replace("-0.1 0", "-0.1 0.02") + "E = 0 0 0\n"]
)
def test_a_fisheye_projects_as_opencv_does(tmp_path, text):
    rays = np.append(np.random.default_rng(0).uniform(-1, 1, (20, 2)), np.ones((20, 1)), axis=1)
    expected = cv2.fisheye.projectPoints(rays[:, None], np.zeros(3), np.zeros(3), K, np.array([-0.1, 0.02, 0, 0]))[0]
    np.testing.assert_allclose(only_camera(tmp_path, text).lens.distort(rays), expected[:, 0], atol=1e-8)


@pytest.mark.parametrize(("linearity", "radius"), [(0.5, 2 * np.tan(0.4)), (-0.5, 2 * np.sin(0.4))])
def test_a_general_cahvore_lens_is_stereographic_or_equisolid(tmp_path, linearity, radius):
    lens = only_camera(tmp_path, f"Model = CAHVORE3,{linearity} = general\n{CAHVOR.replace('-0.1', '0')}E = 0 0 0").lens
    np.testing.assert_allclose(lens.distort(np.array([[np.tan(0.8), 0, 1]])), [[320 + 500 * radius, 240]])


def test_a_tile_of_perseverances_navcam_is_corrected_over_most_of_its_area(shared):
    lens = read_cameras(shared / "data/calibration/perseverance_navcam.json")[""].lens
    assert (lens.model, lens.pinhole.width, lens.pinhole.height) == ("cahvore", 1288, 968)
    assert (lens.pinhole.cx, lens.pinhole.cy) == pytest.approx((2560, 1920), abs=50)  # the whole sensor's middle
    ideal = lens.corrected()
    raw = lens.distort(ideal.rays(ideal.corners))
    assert lens.pinhole.contains(raw, -0.5).all()
    assert cv2.contourArea(raw.astype(np.float32)) > 0.3 * 1288 * 968
