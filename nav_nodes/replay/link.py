"""Carries stages' outputs and log records from a forked process to its parent, in order and in batches."""

import logging
import multiprocessing
import os
import pickle
import queue
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from nav_nodes.missions.table import StageEntry, Topic
from nav_nodes.runtime.supervision import ROW_KINDS
from nav_nodes.sensors.measurements import Frame, Picture
from nav_nodes.vision.stereo.disparity import Disparity, RectifiedPair

POLL = 0.5  # s
_IMAGE_KINDS = (Frame, Disparity, RectifiedPair)
_LONGEST_BATCH, _PIPE_BYTES = 500, 2**20
_BATCHES_AHEAD, _BATCHES_OF_IMAGES_AHEAD = 200, 24  # so that an estimator's slow start does not hold the child up

Item = tuple[str, str, Any]
"""Its kind, the name of its topic or logger, and its content."""


class Link(logging.Handler):
    """Make it before the fork. To the child it is a `Listener`, and the handler of the log."""

    def __init__(self, readers: Sequence[StageEntry], with_pictures: bool) -> None:
        """`readers` are the parent's stages."""
        import fcntl  # only Linux forks

        super().__init__()
        self._topics, self._with_pictures = {topic for entry in readers for topic in entry.inputs}, with_pictures
        has_images = with_pictures or any(topic.kind in _IMAGE_KINDS for topic in self._topics)
        length = _BATCHES_OF_IMAGES_AHEAD if has_images else _BATCHES_AHEAD
        self._queue = multiprocessing.get_context("fork").Queue(length)
        with suppress(AttributeError, OSError):  # so that an image crosses in one or two reads, instead of tens
            fcntl.fcntl(self._queue._reader, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)  # type: ignore[attr-defined]
        self._batch: list[Item] = []
        self._parent = os.getpid()

    def wants(self, topic: Topic) -> bool:
        return self._with_pictures and topic.kind is Picture

    def hear(self, topic: Topic, value: object) -> None:
        if topic in self._topics or self.wants(topic):
            self.add("value", topic.name, value)
            if topic.kind in (*ROW_KINDS, *_IMAGE_KINDS, Picture) or len(self._batch) > _LONGEST_BATCH:
                self.send()

    def emit(self, record: logging.LogRecord) -> None:
        self.add("log", record.name, (record.levelno, "%s", self.format(record)))

    def add(self, kind: str, name: str, content: object) -> None:
        self._batch.append((kind, name, content))

    def send(self) -> None:
        """Waits for room, and ends this process if its parent has gone."""
        # The queue would pickle it later, on another thread, by when a stage might have changed its arrays.
        batch, self._batch = pickle.dumps(self._batch, pickle.HIGHEST_PROTOCOL), []
        while os.getppid() == self._parent:
            with suppress(queue.Full):
                return self._queue.put(batch, timeout=POLL)
        os._exit(1)

    def receive(self) -> list[Item]:
        """The next batch, or nothing after a short wait."""
        try:
            return list(pickle.loads(self._queue.get(timeout=POLL)))
        except queue.Empty:
            return []
