"""ROS bags and the standard messages in them, without ROS."""
