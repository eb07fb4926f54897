"""Runs the stages before the estimator in a pipeline of two more processes.

The first reads the bag and conditions each sensor's readings. The second tracks features, or matches stereo pairs.
Nothing flows back to them, and their outputs keep their order, so the result is that of one process to the last bit.
"""

import logging
import multiprocessing
import os
import signal
import sys
import traceback
from collections.abc import Sequence
from typing import BinaryIO

import cv2

from nav_nodes.errors import NavigationError
from nav_nodes.missions.table import Site, StageEntry, Topic
from nav_nodes.process import use_spare_cores, without_opencv_threads
from nav_nodes.replay.bag import Bag, replay
from nav_nodes.replay.link import PARCEL, Sender, open_pipe, received
from nav_nodes.runtime.direct import DirectGraph, Listener
from nav_nodes.runtime.running import StageStatistics
from nav_nodes.sensors.measurements import Picture

_NICENESS = 10  # of the first process, which has the least to do, and so takes the time that the others leave


def has_a_second_core() -> bool:
    return sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1


class FrontEnd:
    """Forks on construction, so that it runs while the estimator's libraries load. Close it afterwards."""

    def __init__(self, site: Site, bag: Bag, with_pictures: bool) -> None:
        self._site, self._bag, self._with_pictures, stages = site, bag, with_pictures, site.mission.stages
        self.others = [entry for entry in stages if entry.navigation or entry.beside_estimator]
        first = [e for e in stages if e not in self.others and not any(t in site.mission.outputs for t in e.inputs)]
        second = [entry for entry in stages if entry not in (*first, *self.others)]
        self._processes: list[multiprocessing.process.BaseProcess] = []
        with without_opencv_threads() as self._restore_threads:
            self._pipe = self._fork(self._fork(None, first, second, self.others), second, self.others)
        cv2.setNumThreads(1)  # the other cores are taken

    def close(self) -> None:
        self._pipe.close()
        for process in self._processes:
            process.kill()
        for process in self._processes:
            process.join()
        self._restore_threads()

    def feed(self, graph: DirectGraph, listener: Listener) -> dict[str, StageStatistics]:
        """Feeds all the pipeline's outputs to a graph of the other stages. Returns the pipeline's stage statistics."""
        return self._feed_from(self._pipe, graph, listener)

    def _fork(
        self,
        source: BinaryIO | None,
        stages: Sequence[StageEntry],
        readers: Sequence[StageEntry],
        later: Sequence[StageEntry] = (),
    ) -> BinaryIO:
        """Starts a process that reads `source`, or else the bag, and returns the pipe that has its outputs.

        Each end of a pipe is left open in one process only, so that each process notices if its neighbour ends.
        """
        reading, writing = open_pipe()

        def work() -> None:
            reading.close()
            self._work(source, stages, Sender(writing, readers, later, self._with_pictures))

        self._processes.append(process := multiprocessing.get_context("fork").Process(target=work, daemon=True))
        process.start()
        for pipe in filter(None, (writing, source)):
            pipe.close()
        return reading

    def _work(self, source: BinaryIO | None, stages: Sequence[StageEntry], sender: Sender) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        logger = logging.getLogger("nav_nodes")
        logger.handlers, logger.propagate = [sender], False
        try:
            graph, earlier = _Forwarding(self._site, stages, sender), {}
            if source:
                if any(entry.is_threaded for entry in stages):
                    self._restore_threads()
                else:
                    use_spare_cores()
                earlier = self._feed_from(source, graph, sender)
            else:
                os.nice(_NICENESS)
                replay(self._bag.messages(), graph, sender)
            sender.add("end", "", (earlier | graph.statistics, self._bag.index.warnings))
        except NavigationError as error:
            sender.add("failure", "", error)
        except Exception:
            sender.add("failure", "", NavigationError(traceback.format_exc()))
        sender.finish()
        os._exit(0)

    def _feed_from(self, pipe: BinaryIO, graph: DirectGraph, listener: Listener) -> dict[str, StageStatistics]:
        topics = {topic.name: topic for entry in self._site.mission.stages for topic in (*entry.inputs, *entry.outputs)}
        for kind, name, content in received(pipe, is_last=not isinstance(graph, _Forwarding)):
            if kind == "value" and topics[name].kind is Picture:
                listener.hear(topics[name], content)
            elif kind == "value":
                graph.feed(topics[name], content, listener)
            elif kind == PARCEL and isinstance(graph, _Forwarding):
                graph.pass_on(content)
            elif kind == "refusal":
                graph.refuse(topics[name], content)
            elif kind == "log":
                logging.getLogger(name).log(*content)
            elif kind == "failure":
                raise content
            else:
                statistics, self._bag.index.warnings[:] = content
                return dict(statistics)
        raise NavigationError("a process of the front end was killed; if memory ran out, try --one-process")


class _Forwarding(DirectGraph):
    """Also sends on the inputs that later stages read, such as IMU samples."""

    def __init__(self, site: Site, stages: Sequence[StageEntry], sender: Sender) -> None:
        super().__init__(site, stages)
        self._sender = sender

    def feed(self, topic: Topic, value: object, listener: Listener) -> None:
        self._sender.hear(topic, value)
        super().feed(topic, value, listener)
        self._sender.send_if_due()

    def pass_on(self, parcel: bytes) -> None:
        self._sender.add(PARCEL, "", parcel)
        self._sender.send_if_due()

    def refuse(self, topic: Topic, problem: str) -> None:
        self._sender.add("refusal", topic.name, problem)
        super().refuse(topic, problem)
