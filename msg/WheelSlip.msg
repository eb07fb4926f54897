# The wheels against visual odometry, over one stretch of driving.

std_msgs/Header header   # the stamp at which the stretch ended
float64 wheel_distance   # m
float64 visual_distance  # m
float64 slip_ratio       # the length of the difference between the two steps, over the longer
bool is_slipping         # the wheels disagreed by more than their errors allow, and were left out
