# Where a second camera saw one camera's tracks, at the same moment.

PinholeCamera camera     # the second camera, undistorted; its width is 0 if there was no pair
geometry_msgs/Pose pose  # of its optical frame, in the first camera's
int64[] ids              # of the tracks that were found
float64[] pixels         # x and y of each in the second image, px
float64[] sigmas         # of each position, from the images' noise alone, px
