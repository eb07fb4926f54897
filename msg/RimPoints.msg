# The near rims of the craters in one stereo frame. Each point stands for a short stretch of rim.

std_msgs/Header header  # the left image's stamp and optical frame
float64 reach           # the range out to which rims could have been seen, m; 0 if stereo gave nothing
float64[2] view         # x / z at the left and right edges of the image
float64[] points        # x, y and z of each in turn, m
float64[] sigmas        # one standard deviation of each point's range, m
float64[] lengths       # of the stretch that each stands for, across the line of sight, m
float64[] jumps         # the range discontinuity from each point to the ground behind it, m
int64[] contours        # points with the same number lie on one contour in the image
