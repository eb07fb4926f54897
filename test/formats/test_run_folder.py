import csv
import json

import numpy as np
import pytest
from evo.tools.file_interface import read_tum_trajectory_file
from plyfile import PlyData

from nav_nodes import api
from nav_nodes.world.dem import Dem

CONTRACT = "stamp,status,x,y,z,qx,qy,qz,qw,vx,vy,vz,cov_xx,cov_xy,cov_xz,cov_yy,cov_yz,cov_zz,"


def test_states_keep_the_contracts_columns_and_the_frames_stamps(flight, flown):
    header, *rows = (flown / "states.csv").read_text().splitlines()
    assert header.startswith(CONTRACT)
    assert [row.split(",")[0] for row in rows] == [
        line.split()[0] for line in (flight / "truth.tum").read_text().splitlines()
    ]


def test_evo_reads_the_same_poses(flown):
    trajectory = read_tum_trajectory_file(flown / "trajectory.tum")
    rows = list(csv.DictReader((flown / "states.csv").read_text().splitlines()))
    assert trajectory.check()[0]
    expected = [[float(row[name]) for name in ("x", "y", "z", "qw", "qx", "qy", "qz")] for row in rows]
    np.testing.assert_array_equal(np.hstack([trajectory.positions_xyz, trajectory.orientations_quat_wxyz]), expected)


def test_landmarks_open_in_another_reader_and_lie_on_the_ground(flight, flown):
    vertices, dem = PlyData.read(flown / "landmarks.ply")["vertex"], Dem(flight / "dem.tif")
    heights = dem.window(*dem.bounds).height_at(np.column_stack([vertices["x"], vertices["y"]]))
    assert vertices.count > 300
    assert np.percentile(np.abs(vertices["z"] - heights), 90) < 0.5


@pytest.mark.slow
def test_the_saved_parameters_repeat_the_run_exactly(flight, flown, tmp_path):
    api.run(flight / "bag", tmp_path, site=flown / "parameters.yaml", report=False)
    assert (tmp_path / "states.csv").read_bytes() == (flown / "states.csv").read_bytes()


def test_an_interrupted_run_keeps_its_rows_and_earlier_results_are_set_aside(flight, tmp_path):
    def interrupt(done, _):
        if done == 4:
            raise KeyboardInterrupt

    (tmp_path / "states.csv").write_text("earlier")
    with pytest.raises(KeyboardInterrupt):
        api.run(flight, tmp_path, progress=interrupt)
    assert len((tmp_path / "states.csv").read_text().splitlines()) == 5
    assert (tmp_path / "previous-1/states.csv").read_text() == "earlier"
    assert api.evaluate(tmp_path, flight / "truth.tum", report=False)["share_with_truth"] == 1
    assert json.loads((tmp_path / "summary.json").read_text())["complete"] is False
