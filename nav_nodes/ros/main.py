"""The executable behind every node: stage_node MISSION STAGE [--ros-args ...]."""

import signal
import sys

from nav_nodes.errors import InputError, NavigationError
from nav_nodes.threads import use_one_blas_thread


def main() -> None:
    use_one_blas_thread()
    try:
        _spin(sys.argv[1:3])
    except KeyboardInterrupt:
        pass
    except NavigationError as error:
        print(f"{' '.join(sys.argv[1:3])}: error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _spin(names: list[str]) -> None:
    from nav_nodes.missions import mission_named
    from nav_nodes.ros.interfaces import load_interfaces
    from nav_nodes.ros.transport import make_room_for_images

    if len(names) != 2:
        raise InputError("usage: stage_node MISSION STAGE [--ros-args ...]")
    mission = mission_named(names[0])
    entry = mission.stage_named(names[1])
    load_interfaces()
    make_room_for_images()
    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    from nav_nodes.ros.node import StageNode

    # A signal only sets a flag, so that the message in hand is finished and a second Ctrl-C does no harm.
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: signals.append(number))
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        executor, node = SingleThreadedExecutor(), StageNode(mission, entry)
        executor.add_node(node)
        while not signals:
            executor.spin_once(timeout_sec=0.2)
        node.destroy_node()
    finally:
        rclpy.try_shutdown()


if __name__ == "__main__":
    main()
