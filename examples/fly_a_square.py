#!/usr/bin/env python3
"""Flies a square at a constant height, closing the loop on nav/odometry. Start this, and then the rig:

planetary-nav hil aerial --commanded --set frames=300 --set camera.rate=5 --limits examples/limits.yaml
"""

from contextlib import suppress

import numpy as np
import rclpy
from geometry_msgs.msg import Twist, Vector3
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from scipy.spatial.transform import Rotation

CORNERS = np.array([[30.0, 0, 0], [30, 30, 0], [0, 30, 0], [0, 0, 0]])  # m from the start
SPEED, GAIN, ARRIVED = 5.0, 0.6, 1.5  # m/s, 1/s, m
MOST_SIGMA = 5.0  # m; it hovers while navigation is less sure than this


class SquareController(Node):
    def __init__(self) -> None:
        super().__init__("square_controller")
        self._start: np.ndarray | None = None
        self._corner = 0
        self._commands = self.create_publisher(Twist, "cmd_vel", 10)
        self.create_subscription(Odometry, "nav/odometry", self._on_odometry, 10)

    def _on_odometry(self, odometry: Odometry) -> None:
        if np.trace(np.reshape(odometry.pose.covariance, (6, 6))[:3, :3]) > MOST_SIGMA**2:
            self._commands.publish(Twist())
            return
        p, q = odometry.pose.pose.position, odometry.pose.pose.orientation
        here = np.array([p.x, p.y, p.z])
        self._start = here if self._start is None else self._start
        to_go = self._start + CORNERS[self._corner % len(CORNERS)] - here
        if np.linalg.norm(to_go) < ARRIVED:
            self._corner += 1
            self.get_logger().info(f"reached corner {self._corner}")
        wanted = to_go * min(GAIN, SPEED / (float(np.linalg.norm(to_go)) + 1e-9))
        x, y, z = Rotation.from_quat([q.x, q.y, q.z, q.w]).inv().apply(wanted).tolist()
        self._commands.publish(Twist(linear=Vector3(x=x, y=y, z=z)))


if __name__ == "__main__":
    rclpy.init()
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(SquareController())
