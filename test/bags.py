"""Writes bags with other people's writers, in the forms that users have them."""

import shutil

from mcap.writer import CompressionType
from mcap.writer import Writer as McapWriter
from rosbags import rosbag1, rosbag2
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

JAZZY = get_typestore(Stores.ROS2_JAZZY)
FORMS = [
    "mcap",
    "mcap zstd",
    "mcap lz4",
    "mcap unchunked",
    "sqlite3",
    "sqlite3 message",
    "sqlite3 file",
    "ros1",
    "ros1 bz2",
    "ros1 lz4",
]


def messages_of(recording, seconds=12):
    """(topic, message) pairs."""
    with AnyReader([recording / "bag"]) as reader:
        found = reader.messages(stop=reader.start_time + seconds * 10**9)
        return [(c.topic, JAZZY.deserialize_cdr(data, c.msgtype)) for c, _, data in found]


def write_bag(path, messages, form="mcap"):
    """Record times count from 1970, years from any header stamp. Returns the file, or the folder that has metadata."""
    (storage, _, how), store, connections = form.partition(" "), JAZZY, {}
    rows = [(topic, m.__msgtype__, bytes(store.serialize_cdr(m, m.__msgtype__))) for topic, m in messages]
    path.parent.mkdir(parents=True, exist_ok=True)
    if storage == "mcap":
        compression = {"zstd": CompressionType.ZSTD, "lz4": CompressionType.LZ4}.get(how, CompressionType.NONE)
        with (path := path.with_suffix(".mcap")).open("wb") as file:
            writer = McapWriter(file, chunk_size=100_000, compression=compression, use_chunking=how != "unchunked")
            writer.start("ros2")
            for time, (topic, kind, data) in enumerate(rows):
                if topic not in connections:
                    connections[topic] = writer.register_channel(
                        topic, "cdr", writer.register_schema(kind, "ros2msg", b"")
                    )
                writer.add_message(connections[topic], time, data, time)
            writer.finish()
        return path
    if storage == "ros1":
        writer, store = rosbag1.Writer(path := path.with_suffix(".bag")), get_typestore(Stores.ROS1_NOETIC)
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage"))
        writer.chunk_threshold = 100_000
        if how:
            writer.set_compression(writer.CompressionFormat[how.upper()])
        rows = [(topic, kind, bytes(JAZZY.cdr_to_ros1(data, kind))) for topic, kind, data in rows]
    else:
        writer, store = rosbag2.Writer(path, version=8), get_typestore(Stores.ROS2_HUMBLE)
        if how:
            writer.set_compression(rosbag2.CompressionMode[how.upper()], rosbag2.CompressionFormat.ZSTD)
    with writer:
        for time, (topic, kind, data) in enumerate(rows):
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            writer.write(connections[topic], time, data[:-4] if kind.endswith("Range") else data)  # no variance yet
    return path


def rewritten(recording, folder, change=lambda messages: messages, form="mcap", seconds=12):
    """A copy of the first seconds, with `change` applied to its list of (topic, message)."""
    shutil.copytree(recording, folder, ignore=shutil.ignore_patterns("bag"))
    write_bag(
        folder / "bag" / ("part" if form.startswith(("mcap", "ros1")) else ""),
        change(messages_of(recording, seconds)),
        form,
    )
    return folder


def renamed(messages, names):
    """By the first of `names` with which each topic begins. None leaves it out."""
    for topic, message in messages:
        old = next((old for old in names if topic.startswith(old)), None)
        if old is None or names[old]:
            yield topic if old is None else names[old] + topic.removeprefix(old), message


def rows_of(run, count=None):
    return (run / "states.csv").read_text().splitlines()[1:][:count]
