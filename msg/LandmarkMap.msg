# The landmarks that are still being refined. One that has left this set is final.

std_msgs/Header header  # the newest keyframe's stamp, and the map frame
int64[] ids             # the id of each landmark's track
float64[] points        # x, y and z of each in turn, m; float32 could not hold planetary coordinates
