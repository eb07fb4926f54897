"""Feeds a bag's messages to a graph of direct calls."""

from collections.abc import Iterable

from nav_nodes.errors import InputError
from nav_nodes.missions.table import END_OF_INPUT
from nav_nodes.replay.bag import BagMessage
from nav_nodes.runtime.direct import DirectGraph, Listener
from nav_nodes.stage import EndOfInput


def replay(messages: Iterable[BagMessage], graph: DirectGraph, listener: Listener) -> None:
    for item in messages:
        try:
            values = item.values()
        except InputError as error:
            graph.refuse(item.topic, str(error))
            continue
        for value in values:
            graph.feed(item.topic, value, listener)
    graph.feed(END_OF_INPUT, EndOfInput(), listener)
