"""Seeded random corruption of every input message, as a bag or a driver would deliver it."""

import copy
import dataclasses

import numpy as np
import pytest

from nav_nodes.errors import InputError
from nav_nodes.missions.table import END_OF_INPUT
from nav_nodes.replay.recording import open_recording
from nav_nodes.runtime.direct import DirectGraph
from nav_nodes.sensors.measurements import RawImage
from nav_nodes.stage import EndOfInput

FLOATS = [np.nan, np.inf, -np.inf, 1e308, -1e30, 1e12, 1e6, 0.0, 1e-320, -1.0]
INTEGERS = [0, 1, 7, 2**31 - 1]
TEXTS = ["", "no_such_thing", "\0", "ü" * 300]


def leaves(value):
    """Each field that holds no further message, as its owner and its name."""
    for field in dataclasses.fields(value) if dataclasses.is_dataclass(value) else ():
        child = getattr(value, field.name)
        if dataclasses.is_dataclass(child) or isinstance(child, list):
            for part in child if isinstance(child, list) else [child]:
                yield from leaves(part)
        elif field.name.islower() and not field.name.startswith("__"):
            yield value, field.name


def corrupt(rng, message):
    message = copy.deepcopy(message)
    fields = list(leaves(message))
    for index in rng.choice(len(fields), rng.integers(1, 4)):
        owner, name = fields[index]
        old = getattr(owner, name)
        if isinstance(old, np.ndarray) and old.size:
            new = old[: rng.integers(len(old))].copy() if old.dtype == np.uint8 and rng.integers(2) else old.copy()
            spots = rng.integers(len(old), size=3) % max(len(new), 1)
            new[spots[: len(new)]] = rng.integers(256) if old.dtype == np.uint8 else rng.choice(FLOATS)
        elif isinstance(old, float):
            new = float(rng.choice([*FLOATS, old * rng.normal() * 3]))
        elif isinstance(old, int):
            new = int(rng.choice([*INTEGERS, max(old + rng.integers(-3, 4), 0)]))
        else:
            new = str(rng.choice(TEXTS)) if isinstance(old, str) else old
        setattr(owner, name, new)
    return message


def numbers_in(value):
    if dataclasses.is_dataclass(value):
        return [part for field in dataclasses.fields(value) for part in numbers_in(getattr(value, field.name))]
    if isinstance(value, dict | tuple):
        return [part for each in (value.values() if isinstance(value, dict) else value) for part in numbers_in(each)]
    return [value] if isinstance(value, float | np.ndarray) else []


class Inspector:
    rows = 0

    def wants(self, topic):
        return topic.name.startswith("nav/")

    def hear(self, topic, value):
        self.rows += topic.name == "nav/estimate"
        if topic.name.startswith("nav/"):
            assert all(np.isfinite(part).all() for part in numbers_in(value)), topic.name


def fly_corrupted(recording, seed, settings=None, frames=24):
    rng, inspector, images = np.random.default_rng(seed), Inspector(), 0
    with open_recording(recording, None, settings) as opened:
        graph, preamble = DirectGraph(opened.site), list(opened.bag.preamble())
        for item in opened.bag.messages():
            items = [item]
            if rng.uniform() < (0.03 if "imu" in item.topic.name else 0.25):
                items = [dataclasses.replace(item, message=corrupt(rng, item.message)), *items[: rng.integers(2)]]
            if rng.uniform() < 0.02:
                items += [dataclasses.replace(preamble[0], message=corrupt(rng, preamble[0].message)), preamble[0]]
            for each in items:
                try:
                    values = each.values()
                except InputError:
                    continue
                for value in values:
                    graph.feed(each.topic, value, inspector)
            if (images := images + (item.topic.kind is RawImage)) == frames:
                break
        graph.feed(END_OF_INPUT, EndOfInput(), inspector)
    return inspector.rows, {name: stage.refused for name, stage in graph.statistics.items()}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("seed", [0, 7])
@pytest.mark.slow
def test_no_message_crashes_a_stage_or_puts_nan_in_an_output(any_recording, seed):
    rbpf = {"small_body.estimator": "rbpf", "rbpf.particles": 30, "rbpf.motions": 30}
    rows, refused = fly_corrupted(any_recording, seed, rbpf if seed and "visit" in any_recording.name else None)
    assert rows > 5
    assert any(refused.values())
    assert not [name for name, reasons in refused.items() if "internal_error" in reasons]
