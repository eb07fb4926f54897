"""Each kind of value that stages exchange, as a ROS message and back."""

from nav_nodes.ros.codecs import common, maps, vision

CODECS = common.CODECS | vision.CODECS | maps.CODECS
