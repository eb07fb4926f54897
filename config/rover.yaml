# The rover mission's defaults. A site file is laid over them.
# Generated from the declarations by `make generated`.
/**:
  ros__parameters:
    mission: rover
    format_version: 1  # of the site file
    initial:
      velocity: [0.0, 0.0, 0.0]  # its velocity in the map (m/s)
      velocity_sigma: 10.0  # the same for the velocity (m/s)
    frames:
      map: "map"  # the name of the world frame
      base: "base_link"  # the name of the vehicle's frame
      display: "map_local"  # a frame parallel to the map, for RViz
      prefix: ""  # put before those two names, such as rover2/, where vehicles share a network
      display_at_start: true  # put its origin at the initial position, not at the map's
      display_scale: 1.0  # a factor on everything that is shown in it
    live:
      real_time: true  # shed late frames, and watch the clock and for silence; `run --graph` does not
      expected_period: 120.0  # of a sensor not yet heard twice; after three periods its silence is reported (s)
      longest_wait: 30.0  # a frame that has waited longer for a node is shed if a newer one has come (s)
    recovery:
      checkpoint: ""  # a live estimator's checkpoint file; the launchers' is a temporary one
      acceleration_sigma: 0.005  # unseen, while an estimator is down (m/s^2)
      turn_rate_sigma_deg: 2.0  # the same for the turn rate (deg/s)
    replay:
      start: 0.0  # of the stretch that gets rows (s)
      end: ""  # of that stretch (s)
      initial_time: 0.0  # when `initial` holds, and navigation begins (s)
    publish_tf: true  # publish the estimate on /tf; turn off if another node does
    sensors.left:
      topic: ""  # if it has another name than the standard one; none leaves it out
      position: ""  # in base_link, with orientation_xyzw (m)
      orientation_xyzw: ""  # of its frame in base_link; this replaces /tf_static
      calibration: ""  # a calibration file; a camera's replaces camera_info
      mount: "auto"  # whether that file or /tf_static places it; auto takes a Kalibr or EuRoC file's word
      entry: ""  # which camera of that file, such as cam0
      info_topic: ""  # if its camera_info is not beside its images
      images: "auto"  # auto is rectified for a topic named image_rect
    sensors.right:
      topic: ""  # if it has another name than the standard one; none leaves it out
      position: ""  # in base_link, with orientation_xyzw (m)
      orientation_xyzw: ""  # of its frame in base_link; this replaces /tf_static
      calibration: ""  # a calibration file; a camera's replaces camera_info
      mount: "auto"  # whether that file or /tf_static places it; auto takes a Kalibr or EuRoC file's word
      entry: ""  # which camera of that file, such as cam0
      info_topic: ""  # if its camera_info is not beside its images
      images: "auto"  # auto is rectified for a topic named image_rect
      extrinsics: ""  # OpenCV's R and T, if they are in a file of their own
    sensors.star_tracker:
      topic: ""  # if it has another name than the standard one; none leaves it out
      position: ""  # in base_link, with orientation_xyzw (m)
      orientation_xyzw: ""  # of its frame in base_link; this replaces /tf_static
    sensors.odom:
      topic: ""  # if it has another name than the standard one; none leaves it out
      position: ""  # in base_link, with orientation_xyzw (m)
      orientation_xyzw: ""  # of its frame in base_link; this replaces /tf_static
    map:
      outlines: ""  # a table of id, x and y: points round the rims that were digitised
      size_unit: "unstated"  # of the diameters, if their heading has none
      crs: ""  # the map's projection, as PROJ names it
      origin_deg: ""  # or else the latitude and east longitude of its origin, with x east (deg)
      body_radius: 1737400.0  # for origin_deg; the Moon's (m)
      sigma: 0.2  # the error of each crater's position (m)
      shape_sigma_fraction: 0.015  # how far a rim strays from its circle, as a share of the diameter; not for outlines
    odometry:
      bias_fraction: 0.02  # systematic scale and slip error, as a share of distance
      noise_fraction: 0.005  # random error, as a share of each step
      rotation_sigma_deg: 0.1  # random rotation error in each message (deg)
      bias_length: 5000.0  # the distance over which the systematic error changes (m)
    star_tracker:
      sigma_deg: 0.02  # the attitude noise, per axis (deg)
      time_offset: 0.0  # added to each of its stamps (s)
      qos: "auto"  # auto matches what the driver offers
      qos_depth: 400  # messages that may wait
      scale: 1  # on the angle: -1 for a driver that gives the map in its own frame
    enhancement:
      clip_limit: 2.0  # CLAHE's contrast limit; 0 turns CLAHE off
      tiles: 4  # CLAHE tiles along each side
      range_smoothing: 0.9  # for images deeper than 8 bits, the share of the grey range kept from frame to frame
    stereo:
      pairing_tolerance: 0.02  # how far a pair's stamps may differ (s)
      min_range: 3.0  # the nearest ground, which sets the disparities searched (m)
      full_size_range: 6.0  # nearer ground is matched at half size; 0 for none (m)
      block_size: 5  # SGBM's block; an even one is made odd (px)
      min_correlation: 0.4  # a match that correlates less is a hole
      cleanup_range: 20.0  # where the far-range clean-up starts (m)
      realign_every: 10  # pairs between checks for vertical offset; 0 for never
    rims:
      disparity_jump: 1.5  # the least fall in disparity at a rim (px)
      range_jump: 2.0  # the least rise in range at a rim (m)
      min_pixels: 30  # the fewest pixels in a rim
      min_length: 1.5  # the shortest rim; this leaves rocks out (m)
      max_range: 22.0  # the farthest rim (m)
      disparity_sigma: 0.3  # the error of a stretch of rim's disparity (px)
    filter:
      particles: 10000  # how many
      likelihood: "rim"  # ours, or the paper's Q-Score with no checks
      resample_below: 0.5  # the effective share of particles at which to resample
      landmark_range: 20.0  # how near a rim may be for the filter to use it (m)
      edge_offset: 0.1  # how far outside its crest a rim appears; it is then learned (m)
      edge_offset_sigma: 0.2  # how wrong that may be (m)
      min_match: 0.6  # the share of the rim expected that must be found, to accept a crater
      lost_sigma: 30.0  # a position sigma beyond this is being lost (m)
      seed: 0  # of the random numbers
