"""Runs the stages before the estimator in a second process.

Nothing flows back to them, and their outputs keep their order, so the result is that of one process to the last bit.
A third process, for enhancement, was no quicker on two cores.
"""

import logging
import multiprocessing
import os
import signal
import sys
import time
import traceback
from collections.abc import Sequence

import cv2

from nav_nodes.errors import InputError, NavigationError
from nav_nodes.missions.table import Site, StageEntry, Topic
from nav_nodes.process import without_opencv_threads
from nav_nodes.replay.bag import Bag, replay
from nav_nodes.replay.link import POLL, Link
from nav_nodes.runtime.direct import DirectGraph, Listener
from nav_nodes.runtime.running import StageStatistics
from nav_nodes.sensors.measurements import Picture

_NICENESS = 10  # so that OpenCV's second thread takes only the time that the estimator leaves


def has_a_second_core() -> bool:
    return sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1


class FrontEnd:
    """Forks on construction, so that it runs while the estimator's libraries load. Close it afterwards."""

    def __init__(self, site: Site, bag: Bag, with_pictures: bool) -> None:
        self._site, self._bag = site, bag
        self.others = [entry for entry in site.mission.stages if entry.navigation or entry.beside_estimator]
        self._link = Link(self.others, with_pictures)
        self._process = multiprocessing.get_context("fork").Process(target=self._work, args=(os.getpid(),), daemon=True)
        with without_opencv_threads() as self._restore_threads:
            self._process.start()
        cv2.setNumThreads(1)  # the other core is taken

    def close(self) -> None:
        self._process.kill()
        self._process.join()
        self._restore_threads()

    def feed(self, graph: DirectGraph, listener: Listener) -> dict[str, StageStatistics]:
        """Feeds all the child's outputs to a graph of the other stages. Returns the child's stage statistics."""
        topics = {topic.name: topic for entry in self._site.mission.stages for topic in (*entry.inputs, *entry.outputs)}
        while self._process.is_alive():
            for kind, name, content in self._link.receive():
                if kind == "value" and topics[name].kind is Picture:
                    listener.hear(topics[name], content)
                elif kind == "value":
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
        raise NavigationError(f"the front end's process ended with status {self._process.exitcode}")

    def _work(self, parent: int) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        os.nice(_NICENESS)
        self._restore_threads()
        link, logger = self._link, logging.getLogger("nav_nodes")
        logger.handlers, logger.propagate = [link], False
        try:
            stages = [entry for entry in self._site.mission.stages if entry not in self.others]
            replay(self._bag.messages(), graph := _Forwarding(self._site, stages, link), link)
            link.add("end", "", (graph.statistics, self._bag.index.warnings))
        except Exception as error:
            link.add("failure", "", error if isinstance(error, InputError) else NavigationError(traceback.format_exc()))
        link.send()
        while os.getppid() == parent:  # the parent kills this process once it has read everything
            time.sleep(POLL)
        os._exit(0)


class _Forwarding(DirectGraph):
    """Also sends on the inputs that later stages read, such as IMU samples."""

    def __init__(self, site: Site, stages: Sequence[StageEntry], link: Link) -> None:
        super().__init__(site, stages)
        self._link = link

    def feed(self, topic: Topic, value: object, listener: Listener) -> None:
        self._link.hear(topic, value)
        super().feed(topic, value, listener)

    def refuse(self, topic: Topic, problem: str) -> None:
        self._link.add("refusal", topic.name, problem)
        super().refuse(topic, problem)
