"""Runs the stages before the estimator in a second process.

Nothing flows back to them, and their outputs keep their order, so the result is that of one process to the last bit.
"""

import logging
import multiprocessing
import os
import pickle
import queue
import signal
import sys
import time
import traceback
from contextlib import suppress
from typing import Any

import cv2

from nav_nodes.errors import InputError, NavigationError
from nav_nodes.missions.table import Site, Topic
from nav_nodes.process import without_opencv_threads
from nav_nodes.replay.bag import Bag, replay
from nav_nodes.runtime.direct import DirectGraph, Listener
from nav_nodes.runtime.running import StageStatistics
from nav_nodes.runtime.supervision import ROW_KINDS
from nav_nodes.sensors.measurements import Frame, Picture
from nav_nodes.vision.stereo.disparity import Disparity, RectifiedPair

_LONGEST_BATCH, _BATCH_BYTES = 500, 2**20
_BATCHES_AHEAD, _BATCHES_OF_IMAGES_AHEAD = 200, 24  # so that an estimator's slow start does not hold the front end up
_POLL = 0.5  # s
_NICENESS = 10  # so that OpenCV's second thread takes only the time that the estimator leaves


def has_a_second_core() -> bool:
    return sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1


class FrontEnd:
    """Forks on construction, so that it runs while the estimator's libraries load. Close it afterwards."""

    def __init__(self, site: Site, bag: Bag, with_pictures: bool) -> None:
        self._site, self._bag, context = site, bag, multiprocessing.get_context("fork")
        self.others = [entry for entry in site.mission.stages if entry.navigation or entry.beside_estimator]
        kinds = {topic.kind for entry in self.others for topic in entry.inputs}
        has_images = with_pictures or not kinds.isdisjoint((Frame, Disparity, RectifiedPair))
        self._queue = context.Queue(_BATCHES_OF_IMAGES_AHEAD if has_images else _BATCHES_AHEAD)
        with without_opencv_threads() as self._restore_threads:
            self._process = context.Process(target=self._work, args=(with_pictures, os.getpid()), daemon=True)
            self._process.start()
        cv2.setNumThreads(1)  # the other core is taken

    def close(self) -> None:
        self._process.kill()
        self._process.join()
        self._restore_threads()

    def feed(self, graph: DirectGraph, listener: Listener) -> dict[str, StageStatistics]:
        """Feeds all the child's outputs to a graph of the other stages. Returns the child's stage statistics."""
        topics = {topic.name: topic for entry in self._site.mission.stages for topic in (*entry.inputs, *entry.outputs)}
        while True:
            for kind, name, content in map(pickle.loads, self._next_batch()):
                if kind == "value":
                    if topics[name].kind is Picture:
                        listener.hear(topics[name], content)
                    graph.feed(topics[name], content, listener)
                elif kind == "refusal":
                    graph.refuse(topics[name], content)
                elif kind == "log":
                    logging.getLogger(name).log(*content)
                elif kind == "failure":
                    raise content
                else:
                    statistics, self._bag.index.warnings[:] = content
                    return dict(statistics)

    def _next_batch(self) -> list[bytes]:
        while self._process.is_alive():
            with suppress(queue.Empty):
                return list(self._queue.get(timeout=_POLL))
        raise NavigationError(f"the front end's process ended with status {self._process.exitcode}")

    def _work(self, with_pictures: bool, parent: int) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        os.nice(_NICENESS)
        self._restore_threads()
        outbox = _Outbox(self._queue, parent, {topic for entry in self.others for topic in entry.inputs}, with_pictures)
        logger = logging.getLogger("nav_nodes")
        logger.handlers, logger.propagate = [outbox], False
        try:
            graph = _Forwarding(self._site, [entry for entry in self._site.mission.stages if entry not in self.others])
            graph.outbox = outbox
            replay(self._bag.messages(), graph, outbox)
            outbox.add("end", "", (graph.statistics, self._bag.index.warnings))
        except Exception as error:
            outbox.add(
                "failure", "", error if isinstance(error, InputError) else NavigationError(traceback.format_exc())
            )
        outbox.send()
        while os.getppid() == parent:  # the parent kills this process once it has read the queue
            time.sleep(_POLL)
        os._exit(0)


class _Outbox(logging.Handler):
    """Sends the child's outputs and log records to the parent, in batches. It is a `Listener`."""

    def __init__(self, batches: Any, parent: int, topics: set[Topic], with_pictures: bool) -> None:
        super().__init__()
        self._batches, self._parent, self.topics, self._with_pictures = batches, parent, topics, with_pictures
        self._batch: list[bytes] = []

    def wants(self, topic: Topic) -> bool:
        return self._with_pictures and topic.kind is Picture

    def hear(self, topic: Topic, value: object) -> None:
        if topic in self.topics or self.wants(topic):
            self.add("value", topic.name, value)
            if topic.kind in ROW_KINDS or len(self._batch[-1]) > _BATCH_BYTES or len(self._batch) > _LONGEST_BATCH:
                self.send()

    def emit(self, record: logging.LogRecord) -> None:
        self.add("log", record.name, (record.levelno, "%s", self.format(record)))

    def add(self, kind: str, name: str, content: object) -> None:
        self._batch.append(pickle.dumps((kind, name, content), pickle.HIGHEST_PROTOCOL))

    def send(self) -> None:
        batch, self._batch = self._batch, []
        while os.getppid() == self._parent:
            with suppress(queue.Full):
                return self._batches.put(batch, timeout=_POLL)
        os._exit(1)


class _Forwarding(DirectGraph):
    """Also forwards to the parent the inputs that its stages read, such as IMU samples."""

    outbox: _Outbox

    def feed(self, topic: Topic, value: object, listener: Listener) -> None:
        self.outbox.hear(topic, value)
        super().feed(topic, value, listener)

    def refuse(self, topic: Topic, problem: str) -> None:
        self.outbox.add("refusal", topic.name, problem)
        super().refuse(topic, problem)
