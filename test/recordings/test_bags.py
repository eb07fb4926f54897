import shutil

import pytest
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import StoragePlugin, Writer

from nav_nodes import api
from nav_nodes.errors import InputError
from nav_nodes.evaluation.results import read_run


def rewritten(recording, folder, change, storage=StoragePlugin.MCAP):
    """A copy of the first 12 s, with `change` applied to its list of (topic, message)."""
    shutil.copytree(recording, folder, ignore=shutil.ignore_patterns("bag"))
    with AnyReader([recording / "bag"]) as reader, Writer(folder / "bag", version=8, storage_plugin=storage) as writer:
        stop, store, connections = reader.start_time + 12 * 10**9, reader.typestore, {}
        messages = [(c.topic, reader.deserialize(data, c.msgtype)) for c, _, data in reader.messages(stop=stop)]
        for record_time, (topic, message) in enumerate(change(messages)):
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, message.__msgtype__, typestore=store)
            writer.write(connections[topic], record_time, store.serialize_cdr(message, message.__msgtype__))
    return folder


def test_header_stamps_set_the_order_whatever_the_record_times(flight, flown, tmp_path):
    copy = rewritten(flight, tmp_path / "reversed", lambda messages: messages[::-1], StoragePlugin.SQLITE3)
    api.run(copy / "bag", tmp_path / "run", site=copy / "site.yaml", report=False)
    assert (tmp_path / "run/states.csv").read_text().splitlines() == (flown / "states.csv").read_text().splitlines()[
        :13
    ]


@pytest.mark.parametrize("graph", [False, True])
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
    copy = rewritten(flight, tmp_path / "copy", lambda messages: [m for m in messages if not m[0].startswith(absent)])
    with pytest.raises(InputError, match=f"no messages on {absent}"):
        api.run(copy, tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_missing_transform_names_both_frames(flight, tmp_path):
    with pytest.raises(InputError, match="from 'chassis' to 'camera_optical'"):
        api.run(flight, tmp_path, settings={"frames.base": "chassis"})
