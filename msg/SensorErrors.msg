# What the estimator has learned about its sensors, in SI units.
# A bias is what the sensor adds to the truth, along its own axes. A time offset is what must be added to a
# camera's stamps to give the time, on the IMU's clock, at which its frames were taken.

std_msgs/Header header  # the frame's stamp
string[] names          # such as gyroscope_bias_x or thermal_time_offset
float64[] values        # one for each name
float64[] sigmas        # one standard deviation of each
