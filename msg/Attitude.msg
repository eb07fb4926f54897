# An attitude that has passed the star tracker interface's checks.

std_msgs/Header header                # the reading's stamp, and the sensor's frame
geometry_msgs/Quaternion orientation  # of that frame in the map
float64 sigma                         # one standard deviation about each axis, rad
