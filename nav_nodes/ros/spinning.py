"""The start, the loop and the end of each of our ROS processes."""

import logging
import signal
import sys
from collections.abc import Callable
from typing import Any

from nav_nodes.errors import InputError, NavigationError
from nav_nodes.process import end_with_launcher, tune_process


class Stopped(Exception):
    """Ctrl-C or SIGTERM came."""


class Spinner:
    """A signal only sets a flag, so that the message in hand is finished and a second Ctrl-C does no harm."""

    def __init__(self, signals: list[int]) -> None:
        from rclpy.executors import SingleThreadedExecutor

        self._executor, self._signals = SingleThreadedExecutor(), signals
        self.nodes: list[Any] = []

    def add(self, node: Any) -> Any:
        self._executor.add_node(node)
        self.nodes.append(node)
        return node

    def spin(self, timeout: float = 0.2) -> None:
        if self._signals:
            raise Stopped
        self._executor.spin_once(timeout_sec=timeout)


class _RosLog(logging.Handler):
    def __init__(self, name: str) -> None:
        from rclpy.logging import get_logger

        super().__init__()
        self._logger = get_logger(name)

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno < logging.WARNING:  # rclpy allows each line of code one severity
            self._logger.info(self.format(record))
        else:
            self._logger.warning(self.format(record))


def run_process(name: str, body: Callable[[Spinner], int | None]) -> None:
    """Ends the process with the status that `body` returns, or that its error stands for."""
    tune_process()
    end_with_launcher()
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: signals.append(number))
    try:
        sys.exit(_with_ros(name, body, signals) or 0)
    except Stopped:
        pass
    except (NavigationError, OSError) as error:
        print(f"{name}: error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        for number in (signal.SIGINT, signal.SIGTERM):  # Python drops its handlers as it exits
            signal.signal(number, signal.SIG_IGN)


def _with_ros(name: str, body: Callable[[Spinner], int | None], signals: list[int]) -> int | None:
    from nav_nodes.ros.interfaces import load_interfaces
    from nav_nodes.ros.transport import make_room_for_images

    load_interfaces()
    make_room_for_images()
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    logger, spinner = logging.getLogger("nav_nodes"), Spinner(signals)
    logger.addHandler(_RosLog(name))
    logger.setLevel(logging.INFO)
    try:
        return body(spinner)
    finally:
        for node in spinner.nodes:
            node.destroy_node()
        rclpy.try_shutdown()
