# The tracks of a camera that has a stereo partner, and where that second camera saw them at the same moment.

std_msgs/Header header   # the first camera's stamp and optical frame
FeatureTracks tracks     # the first camera's
PinholeCamera camera     # the second camera, undistorted; its width is 0 if the frame had no partner
geometry_msgs/Pose pose  # of its optical frame, in the first camera's
int64[] ids              # of the tracks that were found
float64[] pixels         # x and y of each in the second image, px
float64[] sigmas         # of each position, from the images' noise alone, px
