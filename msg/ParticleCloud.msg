# A sample of a particle filter's belief, in full precision. nav/particles has the same for RViz.

std_msgs/Header header  # the frame's stamp, and the map frame
float64[] points        # x, y and z of each particle in turn, all of equal weight, m
float64[] rims          # x, y and z of the frame's rim points, placed by the estimate, m
