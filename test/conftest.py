import fcntl
import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from nav_nodes import api
from nav_nodes.ros.isolation import isolated_domain
from nav_nodes.runtime.running import RunningStage

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
NOTE_EXCEPTION = RunningStage.note_exception


@pytest.fixture(scope="session", autouse=True)
def no_internal_errors():
    """A stage survives an exception, and its run may still score well. So any in this process fails the test.

    For other processes, a replay's exit status says so, and `running` and `score` in support.py look for it.
    """

    def fail(running, topic, error):
        pytest.fail(f"{running.entry.name} raised {error!r} on {topic.name}")  # no `except Exception` catches this

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(RunningStage, "note_exception", fail)
        yield


@pytest.fixture
def internal_errors_allowed(monkeypatch):
    """For a test that makes a stage raise on purpose."""
    monkeypatch.setattr(RunningStage, "note_exception", NOTE_EXCEPTION)


def simulated(factory, name, mission, seed, settings):
    """Once for all of a run's workers, whose own folders lie side by side."""
    root = factory.getbasetemp().parent if "PYTEST_XDIST_WORKER" in os.environ else factory.getbasetemp()
    with (root / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (root / name / "site.yaml").exists():
            api.simulate(mission, root / name, seed=seed, settings=settings)
    return root / name


@pytest.fixture(scope="session")
def shared():
    folder = os.environ.get("PLANETARY_NAV_SHARED")
    if not folder:
        pytest.skip("PLANETARY_NAV_SHARED does not name the folder of reference data")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def flight(tmp_path_factory):
    """A short simulated flight. Tests that change it work on a copy."""
    settings = {"frames": 60, "camera.size": 320, "flight.altitude": 110, "flight.speed": 4}
    return simulated(tmp_path_factory, "flight", "aerial", 3, settings)


@pytest.fixture(scope="session")
def flown(flight, tmp_path_factory):
    """The run folder of that flight, with its report."""
    folder = tmp_path_factory.mktemp("flown")
    api.run(flight, folder)
    return folder


@pytest.fixture
def domain():
    """A ROS domain on loopback, for this test and the processes that it starts."""
    with isolated_domain() as domain:
        yield domain


@pytest.fixture(scope="session")
def traverse(tmp_path_factory):
    """Three landmarks 300 m apart. The first has an unmapped neighbour, and the second is not there."""
    settings = {
        "route.landmarks": 3,
        "route.stop_every": 75,
        "catalogue.decoy": 1,
        "catalogue.absent": 2,
        "camera.misalignment_deg": 1,
    }
    return simulated(tmp_path_factory, "traverse", "rover", 21, settings)


@pytest.fixture(scope="session")
def slipping_drive(tmp_path_factory):
    """A continuous drive by night, straight past a landmark. The wheels slip by 30 % from 6 m to 14 m."""
    settings = {"preset": "night_drive", "route.spacing": 20, "slip.start": 6, "slip.length": 8}
    return simulated(tmp_path_factory, "drive", "rover", 3, settings | {"camera.width": 560, "camera.height": 320})


@pytest.fixture(scope="session")
def descent(tmp_path_factory):
    """Forty seconds over glaring ice, with the visible camera's clock 80 ms out."""
    settings = {"flight.duration": 40, "flight.end_height": 90, "sensors.visible_time_offset": 0.08}
    return simulated(tmp_path_factory, "descent", "lander", 2, settings)


@pytest.fixture(scope="session")
def approach(tmp_path_factory):
    """Seventy seconds from 2 km above Mars, with both maps, from a start 500 m off."""
    settings = {
        "preset": "mars_descent",
        "approach.start_height": 2000,
        "approach.duration": 70,
        "sensors.imu_rate": 25,
    }
    return simulated(tmp_path_factory, "approach", "lander", 4, settings)


@pytest.fixture(scope="session")
def revolution(tmp_path_factory):
    """A Clementine orbit and a third, with its night."""
    settings = {"minutes": 400, "camera.period": 120, "camera.width": 640}
    return simulated(tmp_path_factory, "revolution", "orbiter", 1, settings)


@pytest.fixture(scope="session")
def visit(tmp_path_factory):
    """A turn and a quarter of a rubble pile in 140 frames, and a descent to 30 m in 40."""
    settings = {"survey.turns": 1.25, "camera.period": 389.6, "camera.size": 448, "descent.frames": 40}
    return simulated(tmp_path_factory, "visit", "small_body", 11, settings)


@pytest.fixture(params=["flight", "traverse", "descent", "revolution", "visit"])
def any_recording(request):
    """One of each mission."""
    return request.getfixturevalue(request.param)
