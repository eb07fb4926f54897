# The obstacle cells of an octree, as cubes along the map's axes. nav/occupancy has the same for RViz.

std_msgs/Header header  # the frame's stamp, and the map frame
float64[] centres       # x, y and z of each in turn, m
float64[] sides         # m; merged cells are larger
