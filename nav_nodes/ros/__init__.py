"""The ROS 2 side: nodes, message conversion, QoS and tf."""
