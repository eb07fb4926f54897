"""Constants that shape a covariance, and that are neither derived nor measured by a command that can be run again."""

import math

# Keyframe bundle adjustment: the aerial window and the small-body smoother

NEW_POINT_DEPTH_SIGMA = 0.25  # of a point's distance, until parallax gives a smaller sigma
NEW_POINT_BEARING_SIGMA = 0.2  # px, across the ray of a point that has been seen once
LOW_PARALLAX_POINT_SIGMA = 1.0  # of its distance: the prior that holds a point with too little parallax

# Aerial terrain SLAM

AERIAL_FIRST_SCALE_SIGMA = 0.3  # of the map's scale, until a range or a fix has measured it
AERIAL_LEAST_SCALE_SIGMA = 0.003  # the floor on that sigma, which is also added to a range's when it is gated
AERIAL_FIX_SCALE_SIGMA = 2.0  # that sigma after a fix, in units of (a tie's horizontal sigma / its depth)
AERIAL_DIFFUSE_SIGMA = 10.0  # depths, and rad: the prior of a frame's resection
DEM_DEPTH_SIGMA = 0.02  # of the depth of a point that was placed by casting its ray on the DEM
TIE_RENEWAL = 0.5  # the share of a tie's sigma that is taken as independent in each view of it
DEM_CORRELATION_CELLS = 8  # heights at least this far apart are taken as independent
DEM_HEIGHTS_PER_DEPTH = 8  # and no more than this many are used along a length equal to the view's depth
DEM_ALONG_SURFACE_SIGMA = 1e4  # times a height factor's sigma: its sigma along the surface

# Small body: both estimators

SMALL_BODY_FIRST_SCALE_SIGMA = 0.1  # of the map's scale, at the start and whenever it is no longer trusted
SMALL_BODY_DIFFUSE_SIGMA = 1.0  # depths, and rad: the prior of a pose for which odometry is not used
CENTRE_OF_MASS_SIGMA = 0.3  # of the distance to the ground: how far from that ground the centre of mass may lie
CLOSURE_COVARIANCE_FACTOR = 2  # on the pose's covariance, when a recognised place is gated against it
UNSEEN_SLOPE = 2.0  # along the beam, of ground beyond the last landmark, which may be past an edge or in shadow

# Small body: the smoother

SMOOTHER_LEAST_SCALE_SIGMA = 0.005  # the floor on the scale's sigma between keyframes
GUESSED_RELIEF_SIGMA = 0.3  # of the move since the keyframe: added to a pose found from guessed depths
ODOMETRY_BIAS_FACTOR = 1.0  # times `smoother.most_keyframes`: the factor on odometry's systematic variance
HIDDEN_CENTRE = 0.5  # of the body's radius, with as much sigma: its centre's depth behind the middle of a view
ORIGIN_SIGMA = 0.15  # of that radius: how far from the middle of the whole body its users put the origin

# Small body: the particle filter

RBPF_NEW_DEPTH_SIGMA = 1.0  # of a new landmark's distance; less would favour flat ground, and so too fast a turn
RBPF_WIDEST_DEPTH_SIGMA = 0.1  # of a two-view depth: the cap on its sigma, beyond which it is faded out
RBPF_CAMERA_PRIOR_FACTOR = 100  # on the resection's covariance, when that replaces odometry as the motion prior
RBPF_STORED_SIGMA_FACTOR = 4.0  # on a recognised pose's sigma, since landmarks stored at different times disagree
RBPF_ODOMETRY_BIAS_FACTOR = 200  # on odometry's systematic variance, so that its bias does not average out
RBPF_SLIP_TURN = 0.3  # rad that the view turns while a track wanders by `small_body.pixel_sigma`
RBPF_SCALE_WALK = 0.015  # the random walk of the scale of the landmarks in view, per root radian that the view turns
RBPF_LEAST_SCALE_SIGMA = 0.02  # of the map's scale, when a range is gated
RBPF_FEW_DRAWS = 8.0  # a sample covariance of n draws is widened by this over n - 1, since some axis will be too narrow

# Starting, and starting again

INITIAL_RATE_SIGMA = 1.0  # rad/s; a site file gives no turn rate
GAP_SPEED_SIGMA = 0.1  # of the last speed, which one frame's twist gives no better
GAP_ORBIT_ACCELERATION = 6e-5  # of the surface's gravity
GAP_HOVER_ACCELERATION = 5.0  # times speed times turn rate, which holds a vehicle over a spinning body
GAP_TILT_SIGMA = 0.2  # rad, of a vehicle that keeps upright; a roll or a pitch that would go further is taken to end
GAP_RATE_SIGMA = 0.2  # of the rate of a grazing orbit, or of the last turn rate

# Motion between frames, without odometry

EXTRAPOLATION_SIGMA = 0.5  # of a step that only repeats the last
GUESS_MEMORY = 0.85  # of a guessed rate's sigma: what is left of it after a frame that measures the rate
UNKNOWN_TURN_SIGMA = 0.15  # rad between two frames, before any motion has been seen; tracks survive little more
UNKNOWN_RATE_SIGMA = 5e-4  # rad/s, until two frames give a period; a rubble pile cannot spin much faster

# Map matching

LEAST_PATCH_SIGMA = 0.05  # cells; what resampling and a slightly wrong Sun leave in the best of matches
TIE_PIXEL_SIGMA = 0.1  # px
MOST_TIE_COVARIANCE_FACTOR = 9.0  # the cap on scaling the ties' covariances to their residuals

# Lander

IMU_FILTER_DELAY = 2.5e-3  # s for which any reading counts as held, so that a shaken IMU is trusted less
NEW_INVERSE_DEPTH_SIGMA = 1.0  # of a new landmark's inverse depth, so that infinity is one sigma away
SCENE_LOG_DEPTH_SIGMA = math.log(10)  # of the guess at the scene's depth
RESTING_LOG_DEPTH_SIGMA = 0.3  # at rest, which says nothing of the depth, so that it is not fitted to noise
UNRESOLVED_DIRECTION_SIGMA = 0.5  # rad, of the direction of travel until the first batch has found it
MOST_CORRELATED_RANGES = 100  # the cap on the number of ranges that share one error of the ground
FIRST_RELIEF = 0.1  # of the range, over a distance as long as the range, until the landmarks show better
KRIGING_NUGGET = 0.02  # so that two landmarks side by side, each with its own error, do not look like a cliff
NOISE_GAIN_RATE = 0.3  # the share of the way, in the logarithm, that the tracks' sigma moves to their residuals'
MOST_NOISE_GAIN = 8.0  # times the tracker's own sigma
RELOCATED_SIGMA = 0.03  # rad, and of the speed and the distance to the ground, after a start at a terrain fix

# Orbiter

ORBIT_ACCELERATION_NOISE = 3.83e-7  # in radii, and in times in which a grazing orbit turns a radian
ORBIT_FASTEST_TURN = 2.0  # times the rate of a grazing orbit, for a vehicle that holds its camera on the body
RESIDUAL_TIDE = 0.05  # what is left of the slow force when third bodies are given
UNFOLLOWED_BURN_SIGMA = 2e-2  # of a grazing orbit's speed, for a burn that the filter could not follow
SHARED_SLIP_TURN = 3.0  # rad of the view, over which the tracks' shared slip changes
SHARED_DRIFT_TURN = 2 * math.pi  # rad of a grazing orbit, along which stored landmarks share their drift
BEARING_UNDERWEIGHT = 3.0  # while the speed is unsure; from starts 100 m/s off in a low orbit, at least 1 is needed

# Rover. Lengths are multiplied by the rig's scale

FALSE_FIX_WEIGHT = 0.01  # kept for the last fix being false, and for the rover being far from where it thinks
FALSE_PARTIAL_MATCH_WEIGHT = 0.1  # with this much, even a false partial match leaves the truth inside 3 sigma
FALSE_PASS_WEIGHT = 0.04  # for a crater of unproven size; `campaigns/rover_passes.yaml` shows how often one is false
KIDNAPPED_SIGMA = 10.0  # m
VISUAL_SHIFT_WALK = 0.003  # m, and
VISUAL_TURN_WALK = 5e-4  # rad, for each root metre: what a real lens and a real scene add to a visual step
WRONG_CAMERAS_WEIGHT = 0.06  # kept for a disagreement within the wheels' prior being the cameras' fault after all
DISPUTED_STEP_SIGMA = 0.5  # of a disagreement that nothing settles, and of the last slip while no camera checks it
WHEEL_SLIP_WALK = 0.1  # of the distance, for each root metre: how the slip changes while it lasts
SLIP_LENGTH = 30.0  # m for which wheels that were slipping are distrusted
SLOPE_SIGMA = 0.1  # rad, of the ground under a rover whose odometry is planar
SLOPE_LENGTH = 2.0  # m that the wheels travel before that slope is a new one
LEAST_SPEED_SIGMA = 0.01  # of the speed that the rover may make unseen
INDEPENDENT_RIM_LENGTH = 2.5  # m of rim that count as one measurement of position
INDEPENDENT_ARC_LENGTH = 1.5  # m that count as one measurement of a crater's size
LEAST_RIM_SIGMA = 0.15  # m; a crest is no sharper than this, and a rock may lie on it
