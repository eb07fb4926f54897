# Every landmark of a map in which none is final. Each message replaces the last.

std_msgs/Header header                 # the newest frame's stamp, and the map frame
float64[] points                       # x, y and z of each landmark in turn, m
geometry_msgs/PoseStamped[] keyframes  # base_link at each, as now adjusted; empty for a filter
