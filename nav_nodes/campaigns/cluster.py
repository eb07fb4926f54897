"""Gets every trial's result from a Dask cluster."""

import logging
import os
import signal
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from distributed import Client, KilledWorker, LocalCluster, Worker, WorkerPlugin, as_completed

from nav_nodes.campaigns import tasks
from nav_nodes.campaigns.experiments import experiment_named
from nav_nodes.campaigns.trial import Result, Trial, digest
from nav_nodes.errors import InputError
from nav_nodes.process import keep_freed_memory

_CONNECT_TIMEOUT = 20  # s
_log = logging.getLogger(__name__)


class _OwnWorker(WorkerPlugin):
    """For the workers that the campaign starts and stops itself."""

    def setup(self, worker: Worker) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # or each would print a traceback
        keep_freed_memory()  # Dask has it given back at once, which nearly doubles a run's time


def gather(
    trials: Mapping[str, Trial],
    out: Path,
    workers: int | None,
    scheduler: str | None,
    progress: Callable[[int, int], None],
) -> dict[str, Result]:
    """Trials whose results are in `out` are not run again. Dask gives a lost worker's tasks to another."""
    results = {key: result for key, trial in trials.items() if (result := tasks.stored_result(out, trial))}
    if results:
        _log.info("%d of %d runs are in %s already", len(results), len(trials), out)
    progress(len(results), len(trials))
    if not (wanted := {key: trial for key, trial in trials.items() if key not in results}):
        return results
    with _client(out, workers, scheduler, len(wanted)) as client:
        scenes, futures, place = {}, {}, digest(out)
        for key, trial in wanted.items():
            if experiment_named(trial.experiment).NEEDS_SCENE and not trial.recording and trial.scene_key not in scenes:
                scenes[trial.scene_key] = client.submit(tasks.render, out, trial, key=f"scene-{place}{trial.scene_key}")
            scene = scenes.get(trial.scene_key)
            futures[client.submit(tasks.run_trial, out, trial, scene, key=f"run-{place}{key}", priority=1)] = key
        for future in as_completed(futures):
            try:
                results[futures[future]] = future.result()
            except KilledWorker:  # not stored, so a resumed campaign tries it again
                results[futures[future]] = Result(crash="every worker that took it died")
            progress(len(results), len(trials))
    return results


@contextmanager
def _client(out: Path, workers: int | None, scheduler: str | None, runs: int) -> Iterator[Client]:
    with ExitStack() as stack:
        if scheduler:
            try:
                client = stack.enter_context(Client(scheduler, timeout=_CONNECT_TIMEOUT))
            except (OSError, ValueError) as error:
                raise InputError(
                    f"there is no Dask scheduler at {scheduler} ({error}); give one as tcp://HOST:PORT"
                ) from None
            if not client.nthreads():
                _log.info("waiting for the first worker of %s", scheduler)
                client.wait_for_workers(1)
            for worker, sees in client.run(os.path.isdir, str(out / ".partial")).items():
                if not sees:
                    raise InputError(f"the worker {worker} cannot see {out}; put --out on a file system that all share")
        else:
            cluster = LocalCluster(
                n_workers=min(workers or len(os.sched_getaffinity(0)), runs),
                threads_per_worker=1,
                memory_limit=0,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
                plugins=[_OwnWorker()],
            )
            client = stack.enter_context(Client(stack.enter_context(cluster)))
        yield client
