# Asks for one keyframe to be found on the elevation model.

std_msgs/Header header                 # the keyframe's stamp, and the map frame
geometry_msgs/PoseWithCovariance pose  # where the camera's optical frame is believed to have been
float64 clearance                      # its measured height above the ground in view, m; 0 if unknown
