# The aerial mission's defaults. A site file is laid over them.
# Generated from the declarations by `make generated`.
/**:
  ros__parameters:
    mission: aerial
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
      expected_period: 1.0  # of a sensor not yet heard twice; after three periods its silence is reported (s)
      longest_wait: 0.2  # a frame that has waited longer for a node is shed if a newer one has come (s)
    recovery:
      checkpoint: ""  # a live estimator's checkpoint file; the launchers' is a temporary one
      acceleration_sigma: 0.5  # unseen, while an estimator is down; where the default is empty, it follows the orbit or the last motion (m/s^2)
      turn_rate_sigma_deg: 2.0  # the same for the turn rate (deg/s)
    replay:
      start: 0.0  # of the stretch that gets rows (s)
      end: ""  # of that stretch (s)
      initial_time: 0.0  # when `initial` holds, and navigation begins (s)
    publish_tf: true  # publish the estimate on /tf; turn off if another node does
    sensors.camera:
      topic: ""  # if it has another name than the standard one; none leaves it out
      position: ""  # in base_link, with orientation_xyzw (m)
      orientation_xyzw: ""  # of its frame in base_link; this replaces /tf_static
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
    map:
      height_scale: ""  # metres for each stored unit, if the file is wrong or silent
      height_offset: ""  # the same for the height of a stored 0 (m)
      nodata: ""  # a stored value that marks a hole, if the file does not declare it
      origin_deg: ""  # latitude and east longitude; the map is then x east and y north of there (deg)
      reproject_at: ""  # x and y of a projected DEM, round which to make it true to scale (m)
      sigma: 0.0  # the whole map's own error, added to every position (m)
      height_sigma_cells: 0.1  # how far the ground may be from the DEM's height at one spot; raised when the landmarks show more (cells)
      registration_sigma_cells: 0.04  # the error that all fixes share, from a wrong Sun or albedo (cells)
    altimeter:
      sigma: 0.1  # the constant part of the range noise (m)
      sigma_fraction: 0.002  # the part of the noise that grows with range
      time_offset: 0.0  # added to each of its stamps (s)
      qos: "auto"  # auto matches what the driver offers
      qos_depth: 400  # messages that may wait
      scale: 1.0  # metres for each of the driver's units
      scale_sigma_fraction: 0.001  # how wrong that may be, as a share of it
    enhancement:
      clip_limit: 2.0  # CLAHE's contrast limit; 0 turns CLAHE off
      tiles: 4  # CLAHE tiles along each side
      range_smoothing: 0.9  # for images deeper than 8 bits, the share of the grey range kept from frame to frame
    tracking:
      detector: "corners"  # corners with optical flow, or keypoints matched by descriptor
      features: 150  # how many tracks to keep
      min_correlation: 0.85  # how well a track must match its first patch
      glare_margin: 0.05  # kept clear round saturated areas, as a share of the image
      dark_margin: 0.0  # the same round space and night
      refill_below: 0.9  # new tracks start when fewer than this share are left
      describe: false  # start tracks at SIFT keypoints, and give their descriptors
      redescribe: false  # renew a track's descriptor whenever SIFT finds it again
      shading_scale: 0.0  # ignore shading broader than this, which moves with the Sun; 0 keeps it (px)
      max_epipolar_error: 1.0  # beyond this a track is an outlier (px)
    correlation:
      search_sigmas: 3.5  # how far to search, in sigmas of the estimate
      false_fix_probability: 1.0e-06  # the chance allowed to unrelated ground of passing as a match
      confidence: 1.0  # a factor on the weight that each fix has earned; only 1 is honest
    slam:
      use_terrain: true  # ask for terrain fixes; without them this is visual odometry
      window: 6  # keyframes in the local bundle adjustment
      keyframe_baseline: 0.15  # the move that makes a keyframe, as a share of the distance to the ground
      keyframe_overlap: 0.5  # a keyframe is also made when less than this share of tracks is left
      keyframe_interval: ""  # the longest time between keyframes; by default 10 s or 10 frames, whichever is longer (s)
      scene_depth: 100.0  # the ground's distance, where neither a range nor the DEM gives it (m)
      pixel_sigma: 0.1  # the least noise assumed of a track; raised when residuals show more (px)
      fix_patience: 3  # keyframes in a row without a fix that make the status degraded
      lost_after: 10.0  # coasting for longer than this is being lost (s)
    motion:
      acceleration_sigma: 0.3  # unseen acceleration while coasting (m/s^2)
      turn_rate_sigma_deg: 3.0  # unseen turn rate while coasting (deg/s)
      tilt_sigma_deg: 8.0  # how far tilt wanders in any long coast (deg)
