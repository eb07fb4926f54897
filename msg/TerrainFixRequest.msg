# Asks for one keyframe to be registered to the reference map.

std_msgs/Header header                 # the keyframe's stamp, and the map frame
geometry_msgs/PoseWithCovariance pose  # the prior pose of the camera's optical frame
float64 clearance                      # its measured height above the ground in view, m; 0 if unknown
