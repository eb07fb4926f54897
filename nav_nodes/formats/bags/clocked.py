"""Writes live messages at the time of a clock that may not have started yet."""

from nav_nodes.formats.bags.writer import BagWriter

_MOST_HELD = 256 * 2**20  # bytes; beyond this no clock is coming


class ClockedWriter:
    """Simulated time is 0 until /clock is heard, and a player would wait out the decades from then to the rest."""

    def __init__(self, bag: BagWriter) -> None:
        self._bag, self._size = bag, 0
        self._held: list[tuple[str, str, bytes]] = []

    def write(self, topic: str, type_name: str, now: int, data: bytes) -> None:
        self._held.append((topic, type_name, data))
        self._size += len(data)
        if now or self._size > _MOST_HELD:
            self._flush(now)

    def close(self) -> None:
        self._flush(0)
        self._bag.close()

    def _flush(self, now: int) -> None:
        for topic, type_name, data in self._held:
            self._bag.write(topic, type_name, now, data)
        self._held, self._size = [], 0
