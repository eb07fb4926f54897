"""A program written against a release keeps working: everything that the release offered is still offered."""

import json
import re
from xml.etree import ElementTree

import numpy as np
import pytest

pytestmark = pytest.mark.long

DEPENDS_ON_THE_FLIGHT = ("status", "refused")
"""Counts that have a key only for what happened."""


def lost(then, now, path=""):
    """What `then` has, in nested mappings, that `now` lacks or gives otherwise."""
    if not (isinstance(then, dict) and isinstance(now, dict)):
        return [] if then == now else [f"{path} was {then!r}, and is {now!r}"]
    return [
        problem
        for key in then
        for problem in (lost(then[key], now[key], f"{path}/{key}") if key in now else [f"{path}/{key} is gone"])
    ]


def newly_required(then, now):
    return [
        f"{owner}: {name} is now required"
        for owner in then.keys() & now.keys()
        for name, facts in now[owner].items()
        if facts["required"] and not then[owner].get(name, {}).get("required")
    ]


def without(keys, tree):
    if not isinstance(tree, dict):
        return tree
    return {key: without(keys, value) for key, value in tree.items() if key not in keys}


def shape(value):
    """The keys and types of a JSON value. A list has the keys of all its items."""
    if isinstance(value, dict):
        return {key: {} if key in DEPENDS_ON_THE_FLIGHT else shape(item) for key, item in value.items()}
    if isinstance(value, list):
        return {"[]": {key: kind for item in value if isinstance(item, dict) for key, kind in shape(item).items()}}
    return "number" if type(value) in (int, float) else type(value).__name__


def layout(path):
    """What a reader of a file relies on."""
    if path.suffix in (".json", ".geojson"):
        return shape(json.loads(path.read_text()))
    if path.suffix == ".csv":
        columns = path.read_text().partition("\n")[0].split(",")
        # A campaign's columns follow its figures, so they are found by name.
        return dict.fromkeys(columns) if path.name == "runs.csv" else dict(enumerate(columns))
    if path.suffix == ".tum":
        return np.loadtxt(path, ndmin=2).shape[1]
    if path.suffix == ".ply":
        return re.findall(rb"^(?:format|property) .*", path.read_bytes().partition(b"end_header")[0], re.MULTILINE)
    if path.suffix == ".oem":
        return dict.fromkeys(re.findall(r"^\w+(?= *=)", path.read_text(), re.MULTILINE))
    if path.suffix == ".npz":
        return {name: (str(array.dtype), array.shape[1:]) for name, array in np.load(path).items()}
    if path.suffix == ".xml":
        return {f"{each.tag} {each.get('name')}": None for each in ElementTree.parse(path).iter() if each.get("name")}
    return "present"


def layouts(folder, pattern):
    found = {str(path.relative_to(folder)): layout(path) for path in folder.glob(pattern)}
    assert found
    return found


@pytest.fixture
def declared(release, today):
    return release.probe("declared"), today.probe("declared")


@pytest.fixture
def returned(release, today):
    return release.probe("program", release.source), today.probe("program", release.source)


@pytest.fixture
def nodes(release, today, stored, returned):
    graphs = release.probe("graph", stored), today.probe("graph", stored, stored / "checkpoints")
    return [{name: graph["nodes"] for name, graph in each.items()} for each in graphs]


def node_parameters(nodes):
    """Each parameter that a node had, as it was and as it is."""
    then, now = nodes
    return [
        (f"{run}/{node}", key, facts, now[run].get(node, {"parameters": {}})["parameters"].get(key))
        for run in then
        for node in then[run]
        for key, facts in then[run][node]["parameters"].items()
    ]


def test_functions_commands_and_launch_files_take_the_same_arguments(declared):
    then, now = (each["calls"] for each in declared)
    assert then["api.run"] and then["planetary-nav run"] and then["hil.launch.py"]
    assert lost(without(["required"], then), now) + newly_required(then, now) == []


def test_errors_are_caught_by_the_same_classes(declared):
    then, now = ({name: dict.fromkeys(bases) for name, bases in each["classes"].items()} for each in declared)
    assert then and lost(then, now) == []


def test_message_definitions_are_unchanged(declared):
    then, now = (each["messages"] for each in declared)
    assert then and lost(then, now) == []


def test_every_parameter_and_setting_takes_every_value_that_it_took(declared):
    then, now = (each["parameters"] for each in declared)
    assert lost(without(["choices", "low", "high", "required", "may_be_empty"], then), now) == []
    narrower = [
        f"{owner}: {key} was {old}, and is {new}"
        for owner in then
        for key, old in then[owner].items()
        if (new := now[owner][key])["low"] > old["low"]
        or new["high"] < old["high"]
        or set(old["choices"]) - set(new["choices"])
        or (old["may_be_empty"] and not new["may_be_empty"])
    ]
    assert narrower + newly_required(then, now) == []


def test_calls_return_the_same_keys_and_types(returned):
    then, now = returned
    assert lost(shape(then), shape(now)) == []


def test_output_files_keep_their_names_columns_and_keys(release, today, returned):
    for pattern in ("recordings/*/*", "runs/aerial/*", "runs/*/*.[!h]*", "campaign/[!.]*"):  # one report.html
        assert lost(layouts(release.folder, pattern), layouts(today.folder, pattern)) == []


def test_a_small_bodys_constants_keep_their_keys(stored_body, today):
    today.probe("body")
    then, now = (layouts(folder, "run/*") for folder in (stored_body, today.folder / "body"))
    assert "mu_sigma" in then["run/body.json"]
    assert lost(then, now) == []


def test_nodes_keep_their_names_topics_and_services(nodes):
    then, now = nodes
    assert then["aerial"]["terrain_slam"]["serves"]["/nav/reset"] == "std_srvs/Trigger"
    assert lost(without(["parameters"], then), now) == []


def test_nodes_keep_their_parameters(nodes):
    broken = [
        f"{node}: {key} was {old}, and is {new}"
        for node, key, old, new in node_parameters(nodes)
        if not new
        or new["type"] != old["type"]
        or (new["read_only"] and not old["read_only"])
        or (old["any_type"] and not new["any_type"])
        or new["range"][0] > old["range"][0]
        or new["range"][1] < old["range"][1]
    ]
    assert broken == []


def test_a_rig_takes_the_example_limits_and_keeps_its_topics_and_results(release, today):
    then, now = (version.probe("rig", release.source) for version in (release, today))
    assert "/hil/truth" in then["monitor"]["subscribes"]
    assert lost(then, now) + lost(layouts(release.folder, "rig/*"), layouts(today.folder, "rig/*")) == []
