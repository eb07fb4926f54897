"""What a user with a ROS distribution must be given, by rosdep or by the documented pip line."""

import re

from support import ROOT

KEYS = set(re.findall(r"depend>([\w-]+)<", (ROOT / "package.xml").read_text()))
DEBIAN_NAMES = {"opencv-python-headless": "opencv", "pyyaml": "yaml", "scikit-image": "skimage"}


def test_each_dependency_has_a_key_or_is_in_the_pip_line():
    line = re.search(r'^pip install ".*', (ROOT / "docs/ros.md").read_text(), re.MULTILINE)[0]
    listed = re.search(r"^dependencies = \[(.*?)^\]", (ROOT / "pyproject.toml").read_text(), re.MULTILINE | re.DOTALL)[
        1
    ]
    names = re.findall(r'^ +"([\w.-]+)', listed, re.MULTILINE)
    assert "gtsam" in names
    for name in names:
        assert f"python3-{DEBIAN_NAMES.get(name, name)}" in KEYS or name in line


def test_no_key_needs_pip_which_rosdep_may_not_run_on_ubuntu():
    assert not [key for key in KEYS if key.endswith("-pip")]


def test_each_package_that_is_launched_is_declared():
    launched = set(re.findall(r'package="(\w+)"', (ROOT / "nav_nodes/ros/launch_description.py").read_text()))
    assert launched
    assert launched <= KEYS
