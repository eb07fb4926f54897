# The rover mission's defaults. A site file is laid over them.
# Generated from the declarations by `make generated`.
/**:
  ros__parameters:
    mission: rover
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
      display_at_start: true  # put its origin at the initial position, not at the map's
      display_scale: 1.0  # a factor on everything that is shown in it
    live:
      real_time: true  # shed late frames, and watch the clock and for silence; `run --graph` does not
      expected_period: 120.0  # of a sensor not yet heard twice; after three periods its silence is reported (s)
      listen_to_tf: "auto"  # for mounts that move; auto listens at the start, and later only if /tf_static lacks a mount
      longest_wait: 30.0  # a frame that has waited longer for a node is shed if a newer one has come (s)
    recovery:
      checkpoint: ""  # a live estimator's checkpoint file; the launchers' is a temporary one
      acceleration_sigma: 0.005  # unseen, while an estimator is down; where the default is empty, it follows the orbit or the last motion (m/s^2)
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
    sensors.right:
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
      extrinsics: ""  # OpenCV's R and T, if they are in a file of their own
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
    map:
      craters: ""  # a table of id, x, y and diameter, or with latitude and longitude; with none, the rover dead-reckons
      outlines: ""  # a table of id, x and y: points round the rims that were digitised
      size_unit: "unstated"  # of the diameters, if their heading has none
      crs: ""  # the map's projection, as PROJ names it
      origin_deg: ""  # or else the latitude and east longitude of its origin, with x east (deg)
      latitudes: "planetographic"  # of origin_deg, of the catalogue and in the results, where crs has an ellipsoid
      body_radius: 1737400.0  # for origin_deg; the Moon's (m)
      sigma: ""  # the error of each crater's position; by default 0.2 m times rig.scale (m)
      shape_sigma_fraction: 0.015  # how far a rim strays from its circle, as a share of the diameter; not for outlines
    odometry:
      bias_fraction: 0.02  # systematic scale and slip error, as a share of distance
      noise_fraction: 0.005  # random error, as a share of each step
      rotation_sigma_deg: 0.1  # random rotation error in each message (deg)
      bias_length: ""  # the distance over which the systematic error changes; by default 5000 m times rig.scale (m)
    star_tracker:
      sigma_deg: 0.02  # the attitude noise, per axis (deg)
      time_offset: 0.0  # added to each of its stamps (s)
      qos: "auto"  # auto matches what the driver offers
      qos_depth: 400  # messages that may wait
      scale: 1  # on the angle: -1 for a driver that gives the map in its own frame
      reference: "map"  # what its attitudes are relative to; a small body may take any frame that does not turn
    enhancement:
      clip_limit: 2.0  # CLAHE's contrast limit; 0 turns CLAHE off
      tiles: 4  # CLAHE tiles along each side
      range_smoothing: 0.9  # for images deeper than 8 bits, the share of the grey range kept from frame to frame
      bin_above_megapixels: 2.5  # larger frames are binned; 64 bins none
      binned_megapixels: 0.5  # about how large they are then; parameters in pixels apply to that size
    rig:
      scale: ""  # the rover's size, where 1 has a 2 m mast and a 0.26 m baseline; by default it is measured from those
    stereo:
      pairing_tolerance: ""  # how far a pair's stamps may differ; by default 0.02 s, kept between 0.1 % and 25 % of the frame period (s)
      min_range: ""  # the nearest ground searched for; unless it is set, nearer ground is found too; by default 3 m times rig.scale (m)
      full_size_range: ""  # nearer ground is matched at half size; 0 for none; by default 6 m times rig.scale (m)
      block_size: 5  # SGBM's block; an even one is made odd (px)
      min_correlation: 0.4  # a match that correlates less is a hole
      cleanup_range: ""  # where the far-range clean-up starts; by default 20 m times rig.scale (m)
      realign_every: 10  # pairs between checks for vertical offset; 0 for never
    visual_odometry:
      features: 200  # how many to look for in each pair
      min_correlation: 0.7  # how well a feature must match in each image
      bias_fraction: 0.003  # systematic error as a share of distance, as from a wrong baseline; the left camera's mount_sigma_deg and focal_sigma_fraction are added to it
      drift_deg: 0.005  # systematic turn for each metre times rig.scale, as from a wrong lens model (deg)
    rims:
      disparity_jump: 1.5  # the least fall in disparity at a rim (px)
      range_jump: ""  # the least rise in range at a rim, where a near one needs only 15 % of its range unless this is set; by default 2 m times rig.scale (m)
      min_pixels: 30  # the fewest pixels in a rim
      min_length: ""  # the shortest rim, which leaves rocks out; by default 1.5 m times rig.scale (m)
      max_range: ""  # the farthest rim; by default 22 m times rig.scale (m)
      disparity_sigma: 0.3  # the least error of a stretch of rim's disparity (px)
    filter:
      particles: 10000  # how many
      likelihood: "rim"  # ours, or the paper's Q-Score with no checks
      resample_below: 0.5  # the effective share of particles at which to resample
      landmark_range: ""  # how near a rim may be for the filter to use it; by default 20 m times rig.scale (m)
      edge_offset: ""  # how far outside its crest a rim appears, until learned; by default 0.1 m times rig.scale (m)
      edge_offset_sigma: ""  # how wrong that may be; by default 0.2 m times rig.scale (m)
      min_match: 0.6  # the share of the rim expected that must be found, to accept a crater
      lost_sigma: ""  # a position sigma beyond this is being lost; by default 30 m times rig.scale (m)
      max_speed: ""  # a faster step is the odometry being reset; by default it follows the speeds that have been driven (m/s)
      seed: 0  # of the random numbers
