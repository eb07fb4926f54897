# The features tracked in one frame. Every frame has such a message, empty if nothing could be tracked.

std_msgs/Header header  # the image's stamp and optical frame
PinholeCamera camera    # the undistorted camera that the pixels belong to
int64[] ids             # one for each feature; an id is never used again once its track has ended
float64[] pixels        # x and y of each feature in turn, px
float64[] sigmas        # of each position, from the image's noise alone, px
float64[] contrasts     # the standard deviation of the grey levels round each feature
uint8[] descriptors     # 128 SIFT bytes for each, from its last detection; empty unless tracking.describe is set
