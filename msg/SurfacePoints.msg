# The landmarks from which a shape model is made. Each message replaces the last.

std_msgs/Header header  # the newest keyframe's stamp, and the map frame
float64[] points        # x, y and z of each landmark in turn, m
float64[] views         # for each, a unit vector towards the cameras that saw it
