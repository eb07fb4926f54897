import pytest
import yaml

from nav_nodes.cli.reference import generated_files
from nav_nodes.errors import InputError
from nav_nodes.formats.site import load_site, parse_settings, site_text
from support import ROOT

LEAST = {
    "mission": "aerial",
    "initial.position": [1, 2, 3],
    "initial.orientation_xyzw": [0, 0, 0, 1],
    "initial.position_sigma": 50,
    "initial.orientation_sigma_deg": 2,
    "map.dem": "maps/dem.tif",
    "sun.azimuth_deg": 10,
    "sun.elevation_deg": 40,
}


def site(folder, changes=None, more="", encoding="utf-8"):
    values = {key: value for key, value in (LEAST | (changes or {})).items() if value is not None}
    (folder / "site.yaml").write_text(site_text(values) + more, encoding)
    return folder / "site.yaml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_whole_numbers_serve_as_floats_and_paths_follow_the_file(tmp_path, encoding):
    parameters = load_site(site(tmp_path, encoding=encoding)).parameters
    assert repr(parameters.initial.position_sigma) == "50.0"
    assert parameters.map.dem == tmp_path / "maps/dem.tif"


def test_settings_outrank_a_nodes_block_which_outranks_the_rest(tmp_path):
    path = site(tmp_path, {"slam.window": 4}, "terrain_slam: {ros__parameters: {slam: {window: 5}}}")
    assert load_site(path).parameters.slam.window == 5
    parameters = load_site(path, parse_settings(["slam.window=6", "slam.pixel_sigma=5e-1"])).parameters
    assert (parameters.slam.window, parameters.slam.pixel_sigma) == (6, 0.5)


@pytest.mark.parametrize(
    ("changes", "more", "message"),
    [
        ({"sun.azimut_deg": 3}, "", "nearest is 'sun.azimuth_deg'"),
        ({"sun.elevation_deg": None}, "", "sun.elevation_deg is missing"),
        ({"sun.elevation_deg": -5}, "", "sun.elevation_deg is -5, but must be a number from 0.1 to 90"),
        ({"initial.position": [1, 2]}, "", "a list of 3 numbers"),
        ({"initial.position": [1, 2, float("nan")]}, "", "initial.position"),
        ({"initial.orientation_xyzw": [0, 0, 0, 0]}, "", "initial.orientation_xyzw.*unit quaternion"),
        ({"slam.window": 4.5}, "", "an integer"),
        ({"slam.window": True}, "", "an integer"),
        ({"tracking.detector": "surf"}, "", "one of corners, orb, sift"),
        ({"mission": "submarine"}, "", "no mission 'submarine'"),
        ({"format_version": 99}, "", "format_version"),
        ({}, "slam_node: {ros__parameters: {slam: {window: 5}}}", "no node 'slam_node'"),
        ({}, "feature_tracking: {ros__parameters: {slam: {window: 5}}}", "does not read 'slam.window'"),
        ({}, "mission: aerial", "not a ROS 2 parameter file"),
        ({}, "  : [", "not valid YAML"),
    ],
)
def test_a_wrong_site_file_is_refused_by_file_and_key(tmp_path, changes, more, message):
    with pytest.raises(InputError, match=f"(?s)site.yaml.*{message}"):
        load_site(site(tmp_path, changes, more))


def test_generated_files_are_up_to_date():
    for path, text in generated_files().items():
        assert (ROOT / path).read_text() == text, f"{path} is stale; run `make generated`"
        if path.suffix == ".yaml":
            assert yaml.safe_load(text)["/**"]["ros__parameters"]["mission"] == path.stem
