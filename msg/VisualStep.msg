# The motion of the left camera's optical frame between two stereo pairs.

std_msgs/Header header                 # the later pair's stamp, and that frame
builtin_interfaces/Time since          # the earlier pair's stamp
string refusal                         # why there is no step; empty if there is one
geometry_msgs/PoseWithCovariance pose  # the later frame in the earlier. The covariance is what this step adds to the
                                       # accumulated error of consecutive steps, so it is about zero at rest
uint32 features                        # the number of features from which the step was estimated
