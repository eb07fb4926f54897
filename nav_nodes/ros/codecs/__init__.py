"""Each kind of value that stages exchange, as a ROS message and back."""

from nav_nodes.ros.codecs import aerial, common, lander, orbiter, rover, small_body

CODECS = common.CODECS | aerial.CODECS | rover.CODECS | lander.CODECS | orbiter.CODECS | small_body.CODECS
