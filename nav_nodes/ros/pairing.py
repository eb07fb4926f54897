"""Pairs messages of equal stamp, with message_filters where it imports and our own pairer where it does not."""

from collections.abc import Callable
from functools import partial
from typing import Any

from nav_nodes.formats.bags.messages import stamp_of
from nav_nodes.timing.pairing import Pairer

try:
    import message_filters
except ImportError:
    message_filters = None


def pair_by_stamp(on_pair: Callable[[Any, Any], None], depth: int) -> list[Callable[[Any], None]]:
    """Two subscription callbacks, which between them call `on_pair`."""
    if message_filters:
        inputs = [message_filters.SimpleFilter(), message_filters.SimpleFilter()]
        message_filters.TimeSynchronizer(inputs, depth).registerCallback(on_pair)
        return [each.signalMessage for each in inputs]
    pairer: Pairer[Any] = Pairer(depth)

    def add(side: int, message: Any) -> None:
        pair = pairer.add(side, stamp_of(message), message)
        pairer.give_up(before=0)
        if pair:
            on_pair(*pair)

    return [partial(add, 0), partial(add, 1)]
