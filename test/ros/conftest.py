import time

import pytest

from nav_nodes.ros.interfaces import load_interfaces

load_interfaces()


@pytest.fixture
def probe(domain):
    """A node of the test's own. `probe.until(condition)` spins it."""
    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    context = rclpy.Context()
    rclpy.init(args=[], context=context, domain_id=domain, signal_handler_options=SignalHandlerOptions.NO)
    node, executor = rclpy.create_node("probe", context=context), SingleThreadedExecutor(context=context)
    executor.add_node(node)

    def until(condition, patience=60):
        deadline = time.monotonic() + patience
        while not condition():
            assert time.monotonic() < deadline, "the graph never got there"
            executor.spin_once(timeout_sec=0.02)

    node.until = until
    yield node
    node.destroy_node()
    context.try_shutdown()
