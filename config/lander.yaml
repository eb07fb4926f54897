# The lander mission's defaults. A site file is laid over them.
# Generated from the declarations by `make generated`.
/**:
  ros__parameters:
    mission: lander
    format_version: 1  # of the site file
    initial:
      velocity: [0.0, 0.0, 0.0]  # its velocity in the map (m/s)
      velocity_sigma: 1000.0  # the same for the velocity (m/s)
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
      expected_period: 1.0  # of a sensor not yet heard twice; after three periods its silence is reported (s)
      listen_to_tf: "auto"  # for mounts that move; auto listens at the start, and later only if /tf_static lacks a mount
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
      focal_sigma_fraction: 0.002  # how wrong its focal length may be, as a share of it
      readout_time: 0.0  # of a rolling shutter, from the first row to the last; 0 for a global one (s)
      readout_time_sigma: 0.025  # how wrong that may be; 0 for a shutter that is known to be global (s)
    sensors.thermal:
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
      focal_sigma_fraction: 0.002  # how wrong its focal length may be, as a share of it
      readout_time: 0.0  # of a rolling shutter, from the first row to the last; 0 for a global one (s)
      readout_time_sigma: 0.025  # how wrong that may be; 0 for a shutter that is known to be global (s)
    sensors.imu:
      topic: ""  # if it has another name than the standard one; none leaves it out
      position: ""  # in base_link, with orientation_xyzw (m)
      orientation_xyzw: ""  # of its frame in base_link; this replaces /tf_static
      kind: ""  # what it is, which a standard name implies
      rate: ""  # for the simulator, if it is an added sensor (Hz)
      calibration: ""  # a calibration file; a camera's replaces camera_info
      mount: "auto"  # whether that file or /tf_static places it; auto takes a Kalibr or EuRoC file's word
    sensors.altimeter:
      topic: ""  # if it has another name than the standard one; none leaves it out
      position: ""  # in base_link, with orientation_xyzw (m)
      orientation_xyzw: ""  # of its frame in base_link; this replaces /tf_static
      kind: ""  # what it is, which a standard name implies
      rate: ""  # for the simulator, if it is an added sensor (Hz)
    body:
      gravity: ""  # downwards along the map's z, on a flat body; or give mu and radius for a round one (m/s^2)
      mu: ""  # the gravitational parameter (m^3/s^2)
      radius: ""  # of the sphere that heights are above (m)
      j2: 0.0  # the oblateness coefficient
      spin_rate: 0.0  # eastwards (rad/s)
    map:
      height_scale: ""  # metres for each stored unit, if the file is wrong or silent
      height_offset: ""  # the same for the height of a stored 0 (m)
      nodata: ""  # a stored value that marks a hole, if the file does not declare it
      x_axis: "as_declared"  # which way the file's x or longitude grows; GeoTIFF can declare only east
      in_metres: false  # a map with no coordinate system is in metres, though it might be degrees
      dem: ""  # the elevation raster: GeoTIFF, PDS3, ISIS or ENVI
      origin_deg: ""  # latitude and east longitude; the map is then x east and y north of there (deg)
      latitudes: "planetographic"  # of origin_deg, of a map in degrees, and in the results
      reproject_at: ""  # x and y of a projected DEM, round which to make it true to scale (m)
      image: ""  # an orthoimage, in any form that a DEM may have; grey or in colour
      image_sun_azimuth_deg: ""  # the Sun under which it was taken; a DEM shows that by itself (deg)
      ground_height: 0.0  # of level ground, where there is no DEM (m)
      ground_height_sigma: 5000.0  # how wrong that may be (m)
      relief: 0.03  # how far that ground is from level: the sigma of its slope, at every scale
      sigma: 0.0  # the whole map's own error, added to every position (m)
      height_sigma_cells: 0.1  # how far the ground may be from the DEM's height at one spot; raised when the landmarks show more (cells)
      registration_sigma_cells: 0.04  # the error that all fixes share, from a wrong Sun or albedo (cells)
    sun:
      azimuth_deg: ""  # towards the Sun, clockwise from north; a DEM alone needs it (deg)
      elevation_deg: ""  # the Sun's angle above the horizon (deg)
      azimuth_from: "grid_north"  # which north that is, and map.image_sun_azimuth_deg too; an ephemeris gives true north
    imu:
      gyroscope_noise_density: 5.0e-05  # as in Kalibr (rad/s/sqrt(Hz))
      gyroscope_random_walk: 1.0e-06  # as in Kalibr (rad/s^2/sqrt(Hz))
      gyroscope_bias_sigma: ""  # the bias at turn-on; by default 300 times the noise density (rad/s)
      accelerometer_noise_density: 0.001  # as in Kalibr (m/s^2/sqrt(Hz))
      accelerometer_random_walk: 2.0e-05  # as in Kalibr (m/s^3/sqrt(Hz))
      accelerometer_bias_sigma: ""  # the bias at turn-on; by default 100 times the noise density (m/s^2)
      max_rate: 35.0  # a faster turn is refused as corrupt (rad/s)
      max_force: ""  # a greater specific force is refused as corrupt; by default 20 g, or 20 times body.gravity (m/s^2)
      time_offset: 0.0  # added to each of its stamps (s)
      qos: "auto"  # auto matches what the driver offers
      qos_depth: 400  # messages that may wait
      rate_wander: 0.02  # the least that the rate is taken to wander in a gap (rad/s/sqrt(s))
      force_wander: 0.2  # the same for the specific force (m/s^2/sqrt(s))
      gyroscope_scale: 1.0  # rad/s for each of the driver's units
      accelerometer_scale: 1.0  # m/s^2 for each of the driver's units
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
      bin_above_megapixels: 2.5  # larger frames are binned; 64 bins none
      binned_megapixels: 0.5  # about how large they are then; parameters in pixels apply to that size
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
    thermal_enhancement:
      clip_limit: 2.0  # CLAHE's contrast limit; 0 turns CLAHE off
      tiles: 4  # CLAHE tiles along each side
      range_smoothing: 0.9  # for images deeper than 8 bits, the share of the grey range kept from frame to frame
      bin_above_megapixels: 2.5  # larger frames are binned; 64 bins none
      binned_megapixels: 0.5  # about how large they are then; parameters in pixels apply to that size
    thermal_tracking:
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
    ekf:
      landmarks: 32  # how many to keep for each camera
      pixel_sigma: 0.25  # the least noise assumed of a track; raised when residuals show more (px)
      track_slip: 1.0  # how far a track wanders on uneven ground as the view of it turns by a radian (px)
      gate: 13.8  # the chi-square beyond which an observation or a range is refused
      time_offset_sigma: 0.05  # how far a camera's clock may be from the IMU's (s)
      scene_depth: 100.0  # a guess at the scene's distance, if no range or map gives it; it may be far off (m)
      rest_time: 1.0  # a picture that stands still for this long means rest; 0 never assumes it (s)
      rest_velocity_sigma: 0.01  # how much a vehicle at rest may stir (m/s)
      camera_wait: 0.25  # the longest that a frame waits for another camera that is due (s)
      frame_wait: 3.0  # how far behind the IMU a frame may arrive and still be used (s)
      lost_after: 10.0  # coasting for longer than this is being lost (s)
    selection:
      method: "weighted"  # how new landmarks are chosen from the tracks
      diversity: 1.0  # the weight of being far from other landmarks
      time_in_view: 0.5  # the weight of staying long in the image
      contrast: 0.3  # the weight of local contrast
      near_beam: true  # always take the track nearest the altimeter's beam
    fixes:
      baseline: 0.1  # the move after which a fix is asked for, as a share of the distance to the ground
      wait: 5.0  # for an answer, before asking again; one may come three times as late (s)
      patience: 3  # requests in a row without a fix that make the status degraded
      cameras: ""  # those that are matched to the map, separated by commas; by default the first
