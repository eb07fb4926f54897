# Wheel odometry compared with visual odometry, over one stretch of driving.

std_msgs/Header header   # the stamp at which the stretch ended
float64 wheel_distance   # m
float64 visual_distance  # m
float64 slip_ratio       # |wheel step - visual step| divided by the length of the longer step
bool is_slipping         # the wheels disagreed by more than their errors allow, and were left out
