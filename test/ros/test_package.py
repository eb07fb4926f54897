"""What a user with a ROS distribution must be given, by rosdep or by the documented pip line."""

import re
import shlex

from packaging.requirements import Requirement

from support import ROOT

KEYS = set(re.findall(r"depend>([\w-]+)<", (ROOT / "package.xml").read_text()))
PIP_LINE = re.search(r'^pip install ".*', (ROOT / "docs/ros.md").read_text(), re.MULTILINE)[0]
DEBIAN_NAMES = {"opencv-python-headless": "opencv", "pyyaml": "yaml", "scikit-image": "skimage"}


def test_the_pip_line_asks_no_python_for_what_has_no_wheel_for_it():
    def asked_of(version):
        wanted = map(Requirement, shlex.split(PIP_LINE)[2:])
        return {each.name for each in wanted if not each.marker or each.marker.evaluate({"python_version": version})}

    assert asked_of("3.12") - asked_of("3.14") == {"backports.zstd", "numpy"}


def test_each_dependency_has_a_key_or_is_in_the_pip_line():
    listed = re.search(r"^dependencies = \[(.*?)^\]", (ROOT / "pyproject.toml").read_text(), re.MULTILINE | re.DOTALL)[
        1
    ]
    names = re.findall(r'^ +"([\w.-]+)', listed, re.MULTILINE)
    assert "gtsam" in names
    for name in names:
        assert f"python3-{DEBIAN_NAMES.get(name, name)}" in KEYS or name in PIP_LINE


def test_no_key_needs_pip_which_rosdep_may_not_run_on_ubuntu():
    assert not [key for key in KEYS if key.endswith("-pip")]


def test_each_package_that_is_launched_is_declared():
    launched = set(re.findall(r'package="(\w+)"', (ROOT / "nav_nodes/ros/launch_description.py").read_text()))
    assert launched
    assert launched <= KEYS
