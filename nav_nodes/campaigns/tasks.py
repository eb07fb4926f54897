"""What a worker does. Each task leaves a whole folder or none, and does nothing if its folder is there."""

import json
import logging
import shutil
import tempfile
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

import cv2
from threadpoolctl import threadpool_limits

from nav_nodes import parameters
from nav_nodes.campaigns.experiments import experiment_named
from nav_nodes.campaigns.trial import Result, Trial
from nav_nodes.errors import InputError
from nav_nodes.simulation.outlets import RecordingOutlet
from nav_nodes.simulation.recorder import Recorder
from nav_nodes.simulation.scenarios import simulator


def scene_folder(out: Path, trial: Trial) -> Path:
    return Path(trial.recording) if trial.recording else out / "scenes" / trial.scene_key


def stored_result(out: Path, trial: Trial) -> Result | None:
    try:
        return Result(**json.loads((out / "runs" / trial.key / "result.json").read_bytes()))
    except (OSError, ValueError, TypeError):
        return None


def render(out: Path, trial: Trial) -> None:
    if not (folder := scene_folder(out, trial)).exists():
        with _whole_folder(out, folder) as partial:
            simulator(trial.mission, trial.scenario, trial.seed)(Recorder(RecordingOutlet(partial)), lambda *_: None)


def run_trial(out: Path, trial: Trial, _scene: None = None) -> Result:
    """Bad input stops the campaign. Any other failure is this run's result."""
    if stored := stored_result(out, trial):
        return stored
    experiment, folder = experiment_named(trial.experiment), out / "runs" / trial.key
    shutil.rmtree(folder, ignore_errors=True)  # its result was damaged
    with _whole_folder(out, folder) as partial, _warnings_in(partial / "warnings.txt"):
        try:
            options = parameters.build(experiment.Options, trial.options)
            result: Result = experiment.run(trial, options, scene_folder(out, trial), partial)
        except (InputError, OSError):
            raise
        except Exception as error:
            result = Result(crash=repr(error))
            (partial / "traceback.txt").write_text(traceback.format_exc(), "utf-8")
        (partial / "trial.json").write_text(json.dumps(asdict(trial), indent=2) + "\n", "utf-8")
        (partial / "result.json").write_text(json.dumps(asdict(result)), "utf-8")
    return result


@contextmanager
def _warnings_in(path: Path) -> Iterator[None]:
    """Logs this thread's warnings to `path`. A worker may be running other trials on other threads."""
    handler, thread = logging.FileHandler(path, encoding="utf-8", delay=True), threading.get_ident()
    handler.addFilter(lambda record: record.thread == thread)
    logging.getLogger("nav_nodes").addHandler(handler)
    try:
        yield
    finally:
        logging.getLogger("nav_nodes").removeHandler(handler)
        handler.close()


@contextmanager
def _whole_folder(out: Path, folder: Path) -> Iterator[Path]:
    """Yields a scratch folder that becomes `folder` if the block succeeds.

    It also limits the libraries to one thread, so that rounding does not depend on the worker's number of cores.
    """
    threadpool_limits(1)
    cv2.setNumThreads(1)
    with tempfile.TemporaryDirectory(dir=out / ".partial", ignore_cleanup_errors=True) as scratch:
        (partial := Path(scratch, "new")).mkdir()
        yield partial
        if not folder.exists():  # a worker that was given up for lost may have finished after all
            partial.rename(folder)
