"""Carries stages' outputs and log records from one process to the next, through a pipe, in order and in batches."""

import logging
import os
import pickle
import queue
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import groupby
from typing import Any, BinaryIO

from nav_nodes.missions.table import StageEntry, Topic
from nav_nodes.runtime.supervision import ROW_KINDS
from nav_nodes.sensors.measurements import Frame, Picture
from nav_nodes.vision.stereo.disparity import Disparity, RectifiedPair

_IMAGE_KINDS = (Frame, Disparity, RectifiedPair)
_LONGEST_BATCH, _PIPE_BYTES = 500, 2**20
_BATCHES_AHEAD, _BATCHES_OF_IMAGES_AHEAD = 200, 12  # so that a reader's slow moments do not hold the sender up

Item = tuple[str, str, Any]
"""Its kind, the name of its topic or logger, and its content."""
PARCEL = "parcel"
"""The kind of item that holds several others, still pickled, for the next process to pass on unread."""


def open_pipe() -> tuple[BinaryIO, BinaryIO]:
    """Its reading end and its writing end."""
    import fcntl  # only Linux forks

    reading, writing = os.pipe()
    with suppress(OSError):  # so that an image crosses in one or two reads, instead of tens
        fcntl.fcntl(reading, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
    return os.fdopen(reading, "rb"), os.fdopen(writing, "wb")


def received(pipe: BinaryIO, is_last: bool) -> Iterator[Item]:
    """Until the sender's process ends. The pipeline's last process opens the parcels."""
    while True:
        try:
            batch = pickle.load(pipe)
        except (EOFError, pickle.UnpicklingError):
            return
        for item in batch:
            yield from pickle.loads(item[2]) if is_last and item[0] == PARCEL else [item]


class Sender(logging.Handler):
    """A `Listener`, and a handler for the log. It ends its process if the pipe's reader has gone."""

    def __init__(
        self, pipe: BinaryIO, readers: Sequence[StageEntry], later: Sequence[StageEntry], with_pictures: bool
    ) -> None:
        """`readers` are the next process's stages, and `later` those beyond it."""
        super().__init__()
        near, far = ({topic for entry in stages for topic in entry.inputs} for stages in (readers, later))
        self._topics, self._passing, self._with_pictures = near | far, {t.name for t in far - near}, with_pictures
        has_images = with_pictures or any(topic.kind in _IMAGE_KINDS for topic in self._topics)
        self._queue: queue.Queue[bytes] = queue.Queue(_BATCHES_OF_IMAGES_AHEAD if has_images else _BATCHES_AHEAD)
        self._batch: list[Item] = []
        self._is_due = False
        threading.Thread(target=self._write, args=(pipe,), daemon=True).start()

    def wants(self, topic: Topic) -> bool:
        return self._with_pictures and topic.kind is Picture

    def hear(self, topic: Topic, value: object) -> None:
        if topic in self._topics or self.wants(topic):
            self.add("value", topic.name, value)
            self._is_due |= topic.kind in (*ROW_KINDS, *_IMAGE_KINDS, Picture)

    def emit(self, record: logging.LogRecord) -> None:
        self.add("log", record.name, (record.levelno, "%s", self.format(record)))

    def add(self, kind: str, name: str, content: object) -> None:
        self._batch.append((kind, name, content))

    def send_if_due(self) -> None:
        """Call after all of an input's outputs, so that an array that several of them share crosses once."""
        if self._is_due or len(self._batch) > _LONGEST_BATCH:
            self._send()

    def finish(self) -> None:
        """Waits until everything is in the pipe."""
        self._send()
        self._queue.join()

    def _send(self) -> None:
        # It is pickled here, since a stage might change its arrays before the other thread came to them.
        batch: list[Item] = []
        for is_passing, group in groupby(self._batch, lambda item: item[0] == "value" and item[1] in self._passing):
            items = list(group)
            batch += [(PARCEL, "", pickle.dumps(items, pickle.HIGHEST_PROTOCOL))] if is_passing else items
        self._queue.put(pickle.dumps(batch, pickle.HIGHEST_PROTOCOL))
        self._batch, self._is_due = [], False

    def _write(self, pipe: BinaryIO) -> None:
        with suppress(BrokenPipeError):
            while True:
                pipe.write(self._queue.get())
                pipe.flush()
                self._queue.task_done()
        os._exit(1)
