# The answer to a TerrainFixRequest: tie points between the image and the reference map, or a refusal.

std_msgs/Header header  # the keyframe's stamp, and the map frame

# Empty for a fix. Otherwise frame_missing, off_map, footprint_too_small, too_uncertain, no_match,
# ambiguous, sun_wrong, north_wrong, too_few_ties or unconfirmed.
string refusal

# The correlation peak, in standard deviations of the correlation with unrelated ground.
float64 quality

# The pose of the camera's optical frame, from the tie points and the request's prior. If refused, that prior.
geometry_msgs/PoseWithCovariance pose

int64[] tie_ids            # the same patch of ground always has the same id
float64[] tie_pixels       # x and y of each tie in the undistorted image, px
float64[] tie_points       # x, y and z of each in the map, m
float64[] tie_covariances  # 3 x 3 of each point, row by row, m^2
