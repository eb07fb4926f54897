# The small_body mission's defaults. A site file is laid over them.
# Generated from the declarations by `make generated`.
/**:
  ros__parameters:
    mission: small_body
    format_version: 1  # of the site file
    initial:
      velocity: [0.0, 0.0, 0.0]  # its velocity in the map (m/s)
      velocity_sigma: 10.0  # the same for the velocity (m/s)
      horizontal_sigma: ""  # replaces position_sigma for x and y (m)
      heading_sigma_deg: ""  # replaces orientation_sigma_deg for the turn about z (deg)
      stamp: ""  # when this holds, on the sensors' clock; by default at the first reading (s)
    frames:
      map: "map"  # the name of the world frame
      base: "base_link"  # the name of the vehicle's frame
      display: "map_local"  # a frame parallel to the map, for RViz
      odom: "odom"  # the name of the frame of a rover's visual odometry, where it has no odom topic
      prefix: ""  # put before those three names, such as rover2/, where vehicles share a network
      display_at_start: false  # put its origin at the initial position, not at the map's
      display_scale: 0.01  # a factor on everything that is shown in it
    live:
      real_time: true  # shed late frames, and watch the clock and for silence; `run --graph` does not
      expected_period: 300.0  # of a sensor not yet heard twice; after three periods its silence is reported (s)
      listen_to_tf: "auto"  # for mounts that move; auto listens at the start, and later only if /tf_static lacks a mount
      longest_wait: 30.0  # a frame that has waited longer for a node is shed if a newer one has come (s)
    recovery:
      checkpoint: ""  # a live estimator's checkpoint file; the launchers' is a temporary one
      acceleration_sigma: ""  # unseen, while an estimator is down; where the default is empty, it follows the orbit or the last motion (m/s^2)
      turn_rate_sigma_deg: ""  # the same for the turn rate (deg/s)
    replay:
      start: 0.0  # of the stretch that gets rows (s)
      end: ""  # of that stretch (s)
      initial_time: 0.0  # when `initial` holds, and navigation begins (s)
    publish_tf: true  # publish the estimate on /tf; turn off if another node does
    sensors.camera:
      topic: ""  # if it has another name than the standard one; none leaves it out
      position: ""  # in base_link, with orientation_xyzw (m)
      orientation_xyzw: ""  # of its frame in base_link; this replaces /tf_static
      kind: ""  # what it is, which a standard name implies
      rate: ""  # for the simulator, if it is an added sensor (Hz)
      calibration: ""  # a calibration file; a camera's replaces camera_info
      mount: "auto"  # whether that file or /tf_static places it; auto takes a Kalibr or EuRoC file's word
      mask: ""  # an image, laid over the raw frames, whose black pixels are never used
      entry: ""  # which camera of that file, such as cam0
      info_topic: ""  # if its camera_info is not beside its images
      images: "auto"  # auto is rectified for a topic named image_rect
      cropped: false  # its images are cut from larger ones, so their centre is not the lens's
      mount_sigma_deg: 0.1  # how far it may be turned from its stated mount, per axis (deg)
      focal_sigma_fraction: 0.004  # how wrong its focal length may be, as a share of it
      readout_time: 0.0  # of a rolling shutter, from the first row to the last; 0 for a global one (s)
      readout_time_sigma: 0.025  # how wrong that may be; 0 for a shutter that is known to be global (s)
    sensors.altimeter:
      topic: ""  # if it has another name than the standard one; none leaves it out
      position: ""  # in base_link, with orientation_xyzw (m)
      orientation_xyzw: ""  # of its frame in base_link; this replaces /tf_static
      kind: ""  # what it is, which a standard name implies
      rate: ""  # for the simulator, if it is an added sensor (Hz)
    sensors.star_tracker:
      topic: ""  # if it has another name than the standard one; none leaves it out
      position: ""  # in base_link, with orientation_xyzw (m)
      orientation_xyzw: ""  # of its frame in base_link; this replaces /tf_static
      kind: ""  # what it is, which a standard name implies
      rate: ""  # for the simulator, if it is an added sensor (Hz)
    sensors.odom:
      topic: ""  # if it has another name than the standard one; none leaves it out
      position: ""  # in base_link, with orientation_xyzw (m)
      orientation_xyzw: ""  # of its frame in base_link; this replaces /tf_static
      kind: ""  # what it is, which a standard name implies
      rate: ""  # for the simulator, if it is an added sensor (Hz)
    odometry:
      bias_fraction: 0.02  # systematic scale and slip error, as a share of distance
      noise_fraction: 0.005  # random error, as a share of each step
      rotation_sigma_deg: 0.1  # random rotation error in each message (deg)
      bias_length: 5000.0  # the distance over which the systematic error changes (m)
    altimeter:
      sigma: 0.1  # the constant part of the range noise (m)
      sigma_fraction: 0.002  # the part of the noise that grows with range
      time_offset: 0.0  # added to each of its stamps (s)
      qos: "auto"  # auto matches what the driver offers
      qos_depth: 400  # messages that may wait
      scale: 1.0  # metres for each of the driver's units
      scale_sigma_fraction: 0.001  # how wrong that may be, as a share of it
    star_tracker:
      sigma_deg: 0.02  # the attitude noise, per axis (deg)
      time_offset: 0.0  # added to each of its stamps (s)
      qos: "auto"  # auto matches what the driver offers
      qos_depth: 400  # messages that may wait
      scale: 1  # on the angle: -1 for a driver that gives the map in its own frame
      reference: "map"  # what its attitudes are relative to; a small body may take any frame that does not turn
    enhancement:
      clip_limit: 0.0  # CLAHE's contrast limit; 0 turns CLAHE off
      tiles: 4  # CLAHE tiles along each side
      range_smoothing: 0.9  # for images deeper than 8 bits, the share of the grey range kept from frame to frame
      bin_above_megapixels: 2.5  # larger frames are binned; 64 bins none
      binned_megapixels: 0.25  # about how large they are then; parameters in pixels apply to that size
    tracking:
      detector: "corners"  # corners with optical flow, or keypoints matched by descriptor
      features: 500  # how many tracks to keep
      min_correlation: 0.85  # how well a track must match its first patch
      glare_margin: 0.0  # kept clear round saturated areas, as a share of the image
      dark_margin: 0.02  # the same round space and night
      refill_below: 0.85  # new tracks start when fewer than this share are left
      describe: true  # start tracks at SIFT keypoints, and give their descriptors
      redescribe: true  # renew a track's descriptor whenever SIFT finds it again
      shading_scale: 3.0  # ignore shading broader than this, which moves with the Sun; 0 keeps it (px)
      max_epipolar_error: 1.0  # beyond this a track is an outlier (px)
    small_body:
      estimator: "smoother"  # which estimator's node runs
      pixel_sigma: 0.3  # the noise assumed of a track; the smoother raises it when residuals show more (px)
      close_loops: true  # recognise landmarks that were mapped before
      least_matches: 12  # that must agree on one pose to recognise a place
      recognition_sigma: 1.0  # how far apart two detections of one feature lie (px)
      lost_sigma: 0.2  # a position sigma beyond this share of the range is being lost
    smoother:
      keyframe_baseline: 0.15  # the move that makes a keyframe, as a share of the distance to the ground
      keyframe_overlap: 0.55  # a keyframe is also made when less than this share of tracks is left
      most_keyframes: 100  # beyond this the most redundant one is dropped
      sightings: 300  # landmarks with no track that each keyframe looks for by their relief; 0 keeps no images
      light_slip: 0.3  # how far all tracks may slide one way as the view turns by a radian (px)
      orbit_wander: 0.001  # how far unknown forces move the vehicle as the ground turns by a radian, as a share of its distance
    rbpf:
      particles: 400  # kept at each resampling; the paper's N_R
      motions: 1000  # hypotheses tried at each frame; the paper's N_M
      islands: 32  # groups of particles that are resampled apart, whose spread is the error; the paper's is 1
      visual_share: 0.3  # of them that are drawn from the images
      refine: true  # fit each hypothesis to its particle's landmarks; the paper does not
      least_effective: 0.25  # weights are softened until this share of them counts; the paper's is 0
      landmarks: 120  # tracked by each particle at once
      most_landmarks: 4000  # kept when out of view
      landmark_gain: 0.008  # of a landmark's low-pass filter; the paper's alpha_V
      pose_gain: 0.3  # of the low-pass filter behind nav/filtered_pose
      seed: 0  # of the random draws
    octree:
      depth: 6  # levels below the root; the paper's d_M
      resolution: 0.0  # the smallest cell; the paper's r_M. 0 makes the whole tree twice the first range (m)
      free: 0.1  # a cell below this obstacle probability is free
      obstacle: 0.9  # and one above this is an obstacle
      gain: 0.1  # of a cell's low-pass filter; the paper's alpha_O
