import csv
import io
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nav_nodes.errors import InputError
from nav_nodes.evaluation.truth import read_truth
from nav_nodes.files.numbers import AmbiguousNumberError, NumberStyle
from nav_nodes.files.stamps import stamp_text, stamped_rows, stamps_of, time_number
from nav_nodes.formats import logs
from nav_nodes.world.catalogue_file import CatalogueSource, read_catalogue

HEADINGS = [
    [("id", None), ("Name", None), ("Crater ID", None)],
    [("x", 1), ("X (m)", 1), ("Easting [m]", 1), ("x_km", 1000)],
    [("Y (m)", 1), ("northing_m", 1), ("Y in km", 1000)],
    [("Diameter (m)", 1), ("Diam_km", 1000), ("radius_m", 2), ("Radius (cm)", 0.02)],
]
CRATERS = st.lists(
    st.tuples(
        st.text("aé ;,\"'=", max_size=4),
        st.integers(-(10**8), 10**8),
        st.integers(-(10**8), 10**8),
        st.integers(1, 10**5),
    ),
    min_size=1,
    max_size=5,
)


@given(
    craters=CRATERS,
    headings=st.tuples(*map(st.sampled_from, HEADINGS)),
    order=st.permutations(range(4)),
    style=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", ",,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    preface=st.sampled_from([[], [["Craters near the pole, 2031"], []], [["# x and y are in the map"]]]),
)
def test_a_catalogue_reads_the_same_however_it_was_saved(
    tmp_path_factory, craters, headings, order, style, encoding, line_end, preface
):
    if headings[1][0] == "x" and headings[2][1] != 1:
        return
    names = [f"c{name}{row}" for row, (name, *_) in enumerate(craters)]
    rows = [
        [
            name,
            *(
                f"{value / 100 / unit:.5f}".replace(".", style[1])
                for value, (_, unit) in zip(crater[1:], headings[1:], strict=True)
            ),
        ]
        for name, crater in zip(names, craters, strict=True)
    ]
    rows = [[row[column] for column in order] for row in ([heading for heading, _ in headings], [""] * 4, *rows)]
    csv.writer(text := io.StringIO(), delimiter=style[0], lineterminator=line_end).writerows(preface + rows)
    (path := tmp_path_factory.getbasetemp() / "saved.csv").write_bytes(text.getvalue().encode(encoding))
    catalogue = read_catalogue(CatalogueSource(craters=path))
    assert catalogue.names == names
    numbers = np.column_stack([catalogue.centres, 2 * catalogue.radii])
    np.testing.assert_allclose(numbers, np.array([crater[1:] for crater in craters]) / 100, atol=1e-4)


@given(
    st.binary(max_size=60) | st.text('0123456789.,;\t \n"#-e\0xy', max_size=60).map(str.encode),
    st.sampled_from([b"", b"id,x,y,diameter\n", b"t x y z qx qy qz qw\n"]),
)
def test_any_bytes_give_a_table_or_a_clear_error(tmp_path_factory, body, head):
    (path := tmp_path_factory.getbasetemp() / "any.csv").write_bytes(head + body)
    with suppress(InputError):
        assert (read_catalogue(CatalogueSource(craters=path)).radii > 0).all()
    with suppress(InputError):
        assert np.isfinite(read_truth(path).positions).all()


@pytest.mark.parametrize(
    ("cell", "others", "expected"),
    [
        ("1,234", ["2,5"], 1.234),
        ("1,234", ["2,000.5"], 1234),
        ("1.234", [], 1.234),
        ("1.234", ["2.000,5"], 1234),
        ("\u22121\xa0234,5", [], -1234.5),
        ("0,123", [], 0.123),
        ("1,234", ["17"], "1.234 or 1234"),
        ("1.234", ["2,5"], "1.234 or 1234"),
    ],
)
def test_a_mark_is_read_as_the_rest_of_the_file_shows_or_refused_with_both_readings(cell, others, expected):
    if isinstance(expected, str):
        with pytest.raises(AmbiguousNumberError, match=expected):
            NumberStyle(others).plain(cell)
    else:
        assert float(NumberStyle(others).plain(cell)) == expected


@given(st.integers(10**18, 2 * 10**18))
def test_stamps_keep_every_nanosecond(stamp):
    def read(digits):
        return stamps_of([time_number(digits)], Path("log"), None)[0]

    assert read(stamp_text(stamp)) == read(str(stamp)) == stamp
    assert read(str(stamp // 10**6)) == stamp // 10**6 * 10**6


@pytest.mark.parametrize(
    "text",
    [
        "# timestamp tx ty tz qx qy qz qw\n1700000000.5 1 2 3 0 0 0.6 0.8 # start\n",
        "Flight 3\n\n1700000000,5\t1\t2\t3\t0\t0\t0,6\t0,8\r",
        "#time(ns),px,py,pz,qw,qx,qy,qz,vx\n1700000000500000000,1,2,3,0.8,0,0,0.6,9\n",
        "Time;X (km);Y (km);Z (km);qx;qy;qz;qw\n2023-11-14T23:13:20.5+01:00;0,001;0,002;0,003;0;0;0,6;0,8\n",
    ],
)
def test_truth_reads_the_same_as_tum_euroc_or_a_spreadsheet(tmp_path, text):
    (tmp_path / "truth").write_text(text)
    truth = read_truth(tmp_path / "truth")
    assert [*truth.stamps, *truth.positions[0], *truth.quaternions[0]] == [1700000000.5, 1, 2, 3, 0, 0, 0.6, 0.8]


@pytest.mark.parametrize("heading", ["t,x,y,z,q0,q1,q2,q3", "a,b,c,d,e,f,g,h"])
def test_a_quaternion_of_unknown_order_is_refused(tmp_path, heading):
    (tmp_path / "truth").write_text(f"{heading}\n5,1,2,3,0,0,0,1\n")
    with pytest.raises(InputError, match="qw"):
        read_truth(tmp_path / "truth")


IMU_LOG = "time,gx,gy,gz,ax,ay,az\n" + "".join(f"{second}.50,0.10,0.20,0.30,0.40,0.50,9.81\n" for second in range(5))


@pytest.mark.parametrize("delimiter", [",", " "])
@pytest.mark.parametrize(
    "ending",
    [
        "Recording stopped by the operator\n",
        "3682 more rows, of which none is kept here, are in the full data set\n...\n",
        "time gx gy gz ax ay az are in SI units\n",
        "4.48,,,,,,\n4.49,,,,,,\n,,,,,,\nStep: 0.01,,,,,,\n",
        "5",
        "5.50,0.10,0.",
        "5.50,0.10,0.20,0.30,0.40,0.50,",
        "5.50,0.10,0.20,0.30,0.40,0.50,-\0\0\0",
        "5.50,0.10,0.20,0.30,0.40,0.50,9.8",
        "5.50,0.10,0.20,0.30,0.40,0.50,9\n[truncated]\n",
    ],
)
def test_a_note_or_a_cut_off_row_at_the_end_is_skipped_and_named(tmp_path, caplog, ending, delimiter):
    (tmp_path / "imu").write_text((IMU_LOG + ending).replace(",", delimiter))
    table = logs.open_log(tmp_path / "imu", logs.IMU)
    assert [table.numbers(row, ["stamp", "az"]) for row in table] == [[second + 0.5, 9.81] for second in range(5)]
    assert re.search(r"imu: skipped (line 7|\d lines, 7 to \d+,) as a note", caplog.text)


def test_a_whole_last_row_needs_no_line_end(tmp_path, caplog):
    (tmp_path / "imu").write_text(IMU_LOG.rstrip())
    assert len(list(logs.open_log(tmp_path / "imu", logs.IMU))) == 5
    assert not caplog.text


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,0,0,0,0,0,0,1\nlost the target\n2,0,0,0,0,0,0,1\n", "line 3"),
        ('1,0,0,0,0,0,0,1\n"lost the target\n2,0,0,0,0,0,0,1\n', "line 4"),
        ("1,0,0,0,0,0,0,1\n2,0,0,0,0,0,0,7\n", "line 3: its quaternion"),
        ("1,0,0\nstopped\n", "line 2.*no whole row"),
        ("nothing was recorded\n", "line 2.*not a number"),
    ],
)
def test_a_bad_row_is_refused_unless_it_is_such_an_ending(tmp_path, rows, message):
    (tmp_path / "truth").write_text("t,x,y,z,qx,qy,qz,qw\n" + rows)
    with pytest.raises(InputError, match=message):
        read_truth(tmp_path / "truth")


def test_the_euroc_files_equal_numpys_reading(shared):
    folder = shared / "data/euroc-imu"
    table, expected = logs.open_log(folder / "imu.csv", logs.IMU), np.loadtxt(folder / "imu.csv", delimiter=",")
    assert next(stamped_rows(table))[0] == 1403715273262142976
    np.testing.assert_array_equal([table.numbers(row, (c.name for c in logs.IMU)) for row in table], expected[:, 1:])
    np.testing.assert_array_equal(
        read_truth(folder / "truth.csv").quaternions, np.loadtxt(folder / "truth.csv", delimiter=",")[:, [5, 6, 7, 4]]
    )
