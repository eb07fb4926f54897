import shutil
import sqlite3
from contextlib import closing
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from bags import FORMS, write_bag
from nav_nodes.errors import InputError
from nav_nodes.formats.bags import composing
from nav_nodes.formats.bags.index import BagIndex
from nav_nodes.formats.bags.messages import stamp_of
from nav_nodes.formats.bags.writer import BagWriter


@cache
def messages(count=3000):
    """Enough for SQLite's tree to have three levels."""
    rng = np.random.default_rng(0)
    return [
        ("/imu", composing.imu(n, "imu", rng.normal(size=3), rng.normal(size=3)))
        if n % 5
        else ("/image", composing.image_file(n, "camera", rng.integers(1, 256, 7000, np.uint8), "png"))
        for n in range(count)
    ]


def stamps_in(path):
    """Of the messages that read as they were written."""
    with closing(BagIndex(path)) as index:
        found = [m for stream in index.streams for m in index.sample(stream, 10**6)]
    for message in found:
        written = messages()[stamp_of(message)][1]
        assert (
            np.array_equal(message.data, written.data)
            if hasattr(message, "data")
            else message.angular_velocity == written.angular_velocity
        )
    return sorted(map(stamp_of, found)), index.warnings


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("forms")
    paths = {
        form: write_bag(folder / form.replace(" ", "_"), messages()[: 600 if "bz2" in form else None], form)
        for form in FORMS
    }
    return {form: next(path.glob("*.db3*")) if path.is_dir() else path for form, path in paths.items()}


@pytest.mark.parametrize("form", FORMS)
def test_a_bare_file_reads_whole_and_one_cut_short_as_far_as_it_goes(files, tmp_path, form):
    count, data = 600 if "bz2" in form else 3000, files[form].read_bytes()
    assert stamps_in(files[form]) == (list(range(count)), [])
    for share, tail in ((0.3, b""), (0.8, bytes(5000))):
        (tmp_path / "cut").write_bytes(data[: int(share * len(data)) // 4096 * 4096] + tail * (" " not in form))
        stamps, warnings = stamps_in(tmp_path / "cut")
        assert "cut short" in warnings[0]
        assert len(stamps) > (share - 0.12) * count
        assert stamps[: len(stamps) * 9 // 10] == list(range(len(stamps) * 9 // 10))


@settings(max_examples=150)
@given(
    form=st.sampled_from(FORMS),
    length=st.integers(0, 60_000),
    damage=st.lists(st.tuples(st.integers(0, 9000), st.integers(0, 255)), max_size=6),
)
def test_no_damage_gives_anything_but_messages_or_a_clear_error(files, form, length, damage):
    with files[form].open("rb") as file:
        data = bytearray(file.read(length))
    for offset, value in damage:
        data[offset : offset + 1] = [value]
    (path := files["mcap"].with_name("damaged")).write_bytes(data)
    try:
        with closing(BagIndex(path)) as index:
            assert all(len(list(index.sample(stream, 100))) <= stream.count for stream in index.streams)
            assert index.warnings
    except InputError as error:
        assert "cannot be read as a ROS bag" in str(error)


def test_a_damaged_chunk_costs_only_its_own_messages(files, tmp_path):
    data = bytearray(files["mcap"].read_bytes())
    data[50_000] ^= 1
    (tmp_path / "damaged").write_bytes(data)
    stamps, warnings = stamps_in(tmp_path / "damaged")
    assert "checksum" in warnings[0]
    assert stamps == list(range(stamps[0], 3000))
    assert 0 < stamps[0] < 100


@pytest.mark.parametrize("field", ["message length", "channel metadata"])
def test_a_chunk_with_no_checksum_keeps_its_sound_records(tmp_path, field):
    with closing(BagWriter(tmp_path / "bag")) as writer:
        for time, (topic, message) in enumerate(messages()[:40]):
            writer.write_message(topic, time, message)
    data = bytearray((file := tmp_path / "bag/bag.mcap").read_bytes())
    if field == "message length":
        last = bytes(writer.store.serialize_cdr(message, message.__msgtype__))
        data[data.index(last) - 30] += 1
    else:
        data = data.replace(b"offered_qos_profiles", b"\xff" * 20)
    file.write_bytes(data)
    stamps, warnings = stamps_in(file)
    assert (stamps, len(warnings)) == ((list(range(39)), 1) if field == "message length" else (list(range(40)), 0))


def test_a_ros_1_chunk_that_was_never_closed_is_read(tmp_path):
    data = bytearray(write_bag(tmp_path / "open", messages()[:40], "ros1").read_bytes())
    length_at = data.index(b"size=") + 9
    end = length_at + 4 + int.from_bytes(data[length_at : length_at + 4], "little")
    data[length_at : length_at + 4] = bytes(4)
    (tmp_path / "open.bag.active").write_bytes(data[: end - 10])
    assert stamps_in(tmp_path / "open.bag.active")[0] == list(range(39))


def test_a_database_whose_schema_is_damaged_is_salvaged(files, tmp_path):
    (tmp_path / "damaged").write_bytes(files["sqlite3"].read_bytes().replace(b"TABLE schema", b"TABL\xd9 schema"))
    stamps, warnings = stamps_in(tmp_path / "damaged")
    assert stamps == list(range(3000))
    assert "damaged" in warnings[0]


def test_messages_that_are_only_in_a_write_ahead_log_are_read(tmp_path):
    file = next(write_bag(tmp_path / "live", messages()[:50], "sqlite3").glob("*.db3"))
    with closing(sqlite3.connect(file)) as database:
        rows = database.execute("SELECT * FROM messages WHERE id > 20").fetchall()
        database.executescript("DELETE FROM messages WHERE id > 20; PRAGMA journal_mode=WAL")
        with database:
            database.executemany("INSERT INTO messages VALUES(?, ?, ?, ?)", rows)
        shutil.copytree(tmp_path / "live", tmp_path / "at #the? loss")
    assert stamps_in(tmp_path / "at #the? loss")[0] == list(range(50))


def test_the_parts_of_a_split_bag_are_joined_and_other_bags_are_not(tmp_path):
    for part in range(12):
        write_bag(tmp_path / f"flight_{part}", messages()[10 * part : 10 * part + 10])
    (tmp_path / "flight_12.mcap").touch()
    with closing(BagIndex(tmp_path)) as index:
        assert list(index.streams[0].stamps) == list(range(0, 120, 5))
        assert "flight_12.mcap is empty" in index.warnings[0]
    write_bag(tmp_path / "other", messages()[:5])
    with pytest.raises(InputError, match="more than one bag"):
        BagIndex(tmp_path)


@pytest.mark.parametrize(
    "name", ["compressed.bag", "raw.bag", "tiny_svo.bag", "db3", "db3_zstd", "mcap_zstd", "ros2-vectornav-custom"]
)
def test_real_bags_hold_what_another_reader_finds(shared, name):
    path = shared / "data/bags" / name
    with (
        AnyReader([path], default_typestore=get_typestore(Stores.ROS2_HUMBLE)) as reader,
        closing(BagIndex(path)) as index,
    ):
        theirs = {("/" + c.topic.lstrip("/"), c.msgtype): c for c in reader.connections if c.msgcount}
        assert {(s.topic, s.type_name): s.count for s in index.streams} == {
            key: c.msgcount for key, c in theirs.items()
        }
        for stream in (stream for stream in index.streams if stream.stamps):
            connection = theirs[stream.topic, stream.type_name]
            expected = [reader.deserialize(data, stream.type_name) for _, _, data in reader.messages([connection])]
            assert list(stream.stamps) == list(map(stamp_of, expected))
            assert np.array_equal(*(getattr(m, "data", 0) for m in (next(index.sample(stream, 1)), expected[0])))
        assert not index.warnings
