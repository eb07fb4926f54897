import json
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

from nav_nodes import api
from nav_nodes.evaluation import benchmark
from nav_nodes.replay.front_end import has_a_second_core
from support import COMMAND, command

SHORT = ["--set", "frames=12", "--set", "camera.size=200", "--set", "flight.altitude=70"]


@pytest.mark.slow
def test_the_demo_flies_through_the_graph_and_leaves_a_report(tmp_path):
    result = command("demo", *SHORT, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert "simulating: 12/12" in result.stderr
    assert (tmp_path / result.stdout.split("report: ")[1].strip()).stat().st_size > 100_000
    run, truth = tmp_path / "out/demo-aerial/run", tmp_path / "out/demo-aerial/recording/truth.tum"
    assert json.loads((run / "summary.json").read_text())["mode"] == "graph"
    assert json.loads(command("evaluate", run, "--truth", truth, "--after", 5, "--no-report").stdout)["max_m"] < 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "nowhere"], "no recording at nowhere"),
        (["run", "{flight}/bag"], "--site"),
        (["run", "{flight}/dem.tif", "--site", "{flight}/site.yaml"], "cannot be read as a ROS bag"),
        (["run", "{flight}", "--set", "slam.windo=4"], "slam.window"),
        (["run", "{flight}", "--set", "slam.window"], "KEY=VALUE"),
        (["run", "{flight}", "--graph", "--set", "map.dem=gone.tif"], "gone.tif"),
        (["run", "{flight}", "--out", "{flight}/dem.tif"], "cannot write"),
        (["launch", "{flight}/site.yaml", "--namespace", "a b"], "not a ROS name"),
        (["simulate", "zeppelin", "--out", "x"], "choose from aerial"),
        (["evaluate", ".", "--truth", "{flight}/truth.tum"], "summary.json"),
    ],
)
@pytest.mark.slow
def test_a_wrong_call_exits_with_2_and_a_remedy(flight, tmp_path, domain, arguments, message):
    result = command(*(argument.format(flight=flight) for argument in arguments), cwd=tmp_path)
    assert result.returncode == 2
    assert message in result.stderr
    assert "Traceback" not in result.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_replay_loads_neither_ros_nor_the_simulator_nor_the_plotting_library(flight, tmp_path):
    code = "import sys; from nav_nodes import api; api.run(*sys.argv[1:], report=False); print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", code, flight, tmp_path], capture_output=True, text=True
    ).stdout.split()
    assert "gtsam" in modules
    assert not {"rclpy", "matplotlib", "nav_nodes.simulation"} & set(modules)


@pytest.mark.slow
def test_the_benchmark_reports_a_ratio_and_a_peak(tmp_path):
    command("simulate", "aerial", "--out", tmp_path, *SHORT)
    figures = json.loads(command("benchmark", tmp_path).stdout)
    assert figures["frames"] == 12
    assert figures["ratio"] == pytest.approx(figures["replay_seconds"] / figures["yardstick_seconds"], rel=0.2)
    assert figures["peak_memory_mb"] > 20
    assert figures["one_core_frames_per_second"] > 0
    assert "one_core_slowdown" in figures


def test_the_benchmark_divides_each_repeat_by_its_own_yardstick():
    replays = [benchmark._Timed(seconds, 0, {"stages": {"stereo": {"seconds": seconds}}}) for seconds in (1, 2, 9)]
    figures = benchmark._figures(replays, [10, 4, 30])
    assert (figures["ratios"], figures["ratio"], figures["stage_seconds"]) == ([0.1, 0.5, 0.3], 0.3, {"stereo": 2})


def test_the_benchmarks_slowdown_leaves_out_the_start_and_the_ending():
    def slowdown(seconds_for):
        progress = [(0, 0.5), *((80 * row, 3 + seconds_for(row)) for row in range(1, 101))]
        return benchmark._Watched(0, 0, [*progress, (8000, 1e6)]).slowdown

    assert slowdown(lambda rows: 0.1 * rows) == 1
    assert slowdown(lambda rows: rows**2) == (100**2 - 80**2) / (40**2 - 20**2)
    assert benchmark._Watched(0, 0, []).slowdown is None


@pytest.mark.slow
def test_several_processes_give_the_bytes_of_one(any_recording, tmp_path):
    end = np.diff(np.loadtxt(any_recording / "truth.tum")[[0, 11], 0])[0]
    command("run", any_recording, "--out", tmp_path / "two", "--end", end, "--no-report", check=True)
    one = api.run(any_recording, tmp_path / "one", end=end, report=False)
    assert (tmp_path / "two/states.csv").read_bytes() == (tmp_path / "one/states.csv").read_bytes()
    two = json.loads((tmp_path / "two/summary.json").read_text())
    assert [(name, stage["used"]) for name, stage in two["stages"].items()] == [
        (name, stage["used"]) for name, stage in one["stages"].items()
    ]


@pytest.mark.skipif(not has_a_second_core(), reason="with one core, a replay has one process")
@pytest.mark.parametrize("which", [0, 1])
@pytest.mark.slow
def test_a_run_whose_front_end_is_killed_says_so_and_is_not_complete(flight, tmp_path, which):
    with subprocess.Popen([*COMMAND, "run", flight, "--out", tmp_path], stderr=subprocess.PIPE, text=True) as process:
        while len(children := psutil.Process(process.pid).children()) < 2:
            assert process.poll() is None
            time.sleep(0.005)
        children[which].kill()
        assert "a process of the front end was killed" in process.communicate(timeout=60)[1]
    assert process.returncode == 1
    assert not json.loads((tmp_path / "summary.json").read_text())["complete"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
@pytest.mark.parametrize("way", [[], ["--graph"]], ids=["direct", "graph"])
@pytest.mark.slow
def test_a_run_that_is_stopped_keeps_whole_rows_and_leaves_no_process(flight, tmp_path, number, way):
    arguments = [*COMMAND, "run", flight, "--out", tmp_path, *way]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if "navigating" in line)
        process.send_signal(number)
        assert "Traceback" not in process.communicate(timeout=60)[1]  # the pipe ends with the last process that has it
    assert process.returncode == (130 if number == signal.SIGTERM else -number)
    rows = (tmp_path / "states.csv").read_text()
    assert rows.endswith("\n")
    assert 15 < rows.count("\n") < 60
