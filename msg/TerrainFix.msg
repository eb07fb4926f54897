# The answer to a TerrainFixRequest: ties between the image and the elevation model, or a refusal.

std_msgs/Header header  # the keyframe's stamp, and the map frame

# Empty for a fix. Otherwise frame_missing, off_map, footprint_too_small, too_uncertain, no_match,
# ambiguous, sun_wrong or too_few_ties.
string refusal

# The correlation peak, in standard deviations of what unrelated ground gives.
float64 quality

# The camera's optical frame, from the ties and the request's pose together; the request's if refused.
geometry_msgs/PoseWithCovariance pose

int64[] tie_ids            # the same patch of ground always has the same id
float64[] tie_pixels       # x and y of each tie in the undistorted image, px
float64[] tie_points       # x, y and z of each in the map, m
float64[] tie_covariances  # 3 x 3 of each point, row by row, m^2
