# The orbiter mission's defaults. A site file is laid over them.
# Generated from the declarations by `make generated`.
/**:
  ros__parameters:
    mission: orbiter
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
      display_scale: 1.0e-05  # a factor on everything that is shown in it
    live:
      real_time: true  # shed late frames, and watch the clock and for silence; `run --graph` does not
      expected_period: 60.0  # of a sensor not yet heard twice; after three periods its silence is reported (s)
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
      mount_sigma_deg: 0.03  # how far it may be turned from its stated mount, per axis (deg)
      focal_sigma_fraction: 0.004  # how wrong its focal length may be, as a share of it
      readout_time: 0.0  # of a rolling shutter, from the first row to the last; 0 for a global one (s)
      readout_time_sigma: 0.025  # how wrong that may be; 0 for a shutter that is known to be global (s)
    sensors.star_tracker:
      topic: ""  # if it has another name than the standard one; none leaves it out
      position: ""  # in base_link, with orientation_xyzw (m)
      orientation_xyzw: ""  # of its frame in base_link; this replaces /tf_static
      kind: ""  # what it is, which a standard name implies
      rate: ""  # for the simulator, if it is an added sensor (Hz)
    body:
      j2: 0.0  # the oblateness coefficient
      spin_rate: 0.0  # about the map's +z (rad/s)
    forces:
      gravity_field: ""  # an ICGEM file or a PDS SHADR table; it replaces body.j2
      degree: 60  # the highest of that field that is used
      area_to_mass: 0.0  # the area that sunlight pushes, times its coefficient of reflectivity, over the mass; needs spice.kernels (m^2/kg)
    spice:
      kernels: ""  # a meta-kernel, or a folder whose kernels load in the order of their names; needs [spice]
      body: ""  # the body that is orbited, by its NAIF name, such as MOON
      body_frame: ""  # its frame, such as MOON_PA; by default the one that the kernels give it
      map_frame: ""  # the inertial frame that map is, such as J2000; by default the body's frame as it is at map.epoch
      third_bodies: ""  # those whose pull counts, with commas between, such as EARTH, SUN
    unknown_forces:
      roughness: 0.00025  # Kaula's constant for the gravity that is not given: a coefficient of degree n is about this over n^2
      tide: 1.0e-05  # the slow forces that are not given, at the surface and as a share of its gravity
    map:
      landmarks: ""  # the map.npz of an earlier run round this body, to start from
      most_landmarks: 20000  # beyond this the least certain are forgotten
      epoch: ""  # the stamp at which the body's own frame is the map, for a gravity field or kernels (s)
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
      binned_megapixels: 0.5  # about how large they are then; parameters in pixels apply to that size
    tracking:
      detector: "corners"  # corners with optical flow, or keypoints matched by descriptor
      features: 350  # how many tracks to keep
      min_correlation: 0.85  # how well a track must match its first patch
      glare_margin: 0.0  # kept clear round saturated areas, as a share of the image
      dark_margin: 0.02  # the same round space and night
      refill_below: 0.7  # new tracks start when fewer than this share are left
      describe: true  # start tracks at SIFT keypoints, and give their descriptors
      redescribe: false  # renew a track's descriptor whenever SIFT finds it again
      shading_scale: 3.0  # ignore shading broader than this, which moves with the Sun; 0 keeps it (px)
      max_epipolar_error: 1.0  # beyond this a track is an outlier (px)
    orbit:
      landmarks: 100  # how many are in the filter at once
      pixel_sigma: 0.03  # the least noise assumed of a track; raised when residuals show more (px)
      track_slip: 0.1  # how far a track wanders as the view of it turns by a radian (px)
      light_slip: 0.6  # the same as the body turns by a radian under the Sun (px)
      shared_slip: 0.1  # how far all tracks slide one way as the view turns by a radian (px)
      recognition_sigma: 0.4  # how far apart two detections of a feature lie, at least (px)
      relief: 0.1  # how far the surface may be from body.radius, as a share of it
      acceleration_noise: ""  # of a white force; by default in proportion to the body's gravity, 2e-5 at the Moon (m/s^2/sqrt(Hz))
      max_emission_deg: 60.0  # ground seen more obliquely starts no landmark (deg)
      gate: 13.8  # the chi-square beyond which an observation is refused
      lost_sigma: 0.05  # a position sigma beyond this share of the radius is being lost
    ephemeris:
      object_name: "ORBITER"  # the spacecraft's name in trajectory.oem
      center_name: "BODY"  # the body's name there, such as MOON; kernels give their own
      ref_frame: "MAP"  # the map frame's name there, as agreed with the reader; ICRF with kernels
