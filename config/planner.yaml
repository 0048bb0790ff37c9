# Copy this file and describe your robot. docs/ros.md lists every parameter.
/**/cfs_planner:
  ros__parameters:
    robot:
      # differential, omni or ackermann. An ackermann drive also needs min_turning_radius.
      drive: differential

      # The outline, about the point that the robot turns on, with x forward. A footprint replaces the radius.
      radius: 0.3
      # footprint: "[[0.3, 0.2], [-0.3, 0.2], [-0.3, -0.2], [0.3, -0.2]]"

      # What the robot can really do, fully loaded. The log says if it turns out to accelerate or brake less.
      # A lower top speed is not noticed, and makes it overshoot.
      max_speed: 0.5              # m/s
      max_reverse_speed: 0.0      # m/s; 0 never reverses
      max_yaw_rate: 1.0           # rad/s
      max_acceleration: 1.0       # m/s^2
      max_yaw_acceleration: 2.0   # rad/s^2
      # max_deceleration: 1.0     # m/s^2; unset, it is max_acceleration

      # For a gentle ride.
      # max_lateral_acceleration: 0.5   # m/s^2
      # max_jerk: 2.0                   # m/s^3

      # For a base that ignores small commands: the least that move it.
      # min_speed: 0.05           # m/s
      # min_yaw_rate: 0.1         # rad/s

      # For an omni drive that is slower sideways. With a max_yaw_rate of 0 it never turns.
      # max_sideways_speed: 0.3   # m/s

      # For a car.
      # wheelbase: 0.5            # m
      # max_steering_rate: 1.0    # rad/s

      # From a command until the wheels act on it, in seconds.
      command_delay: 0.0

    # Clearance to keep from the outline. It has to cover the errors of your sensors and odometry.
    margin: 0.1
    # min_margin: 0.03            # m; with this it also takes narrower gaps, slowly

    # How far it may leave a given path. Beyond that it waits, and does not go round.
    # max_deviation: 0.5          # m

    # A goal is reached at rest within these.
    goal_tolerance: 0.1           # m
    yaw_tolerance: 0.1            # rad

    # The inputs. Each topic that is named here, other than the lone default `scan`, must report before the robot moves.
    odom_topic: odom
    scan_topics: [scan]           # [""] for none
    # cloud_topics: [camera/depth/points]
    # cloud_min_height: 0.08      # m above the robot's frame; lower points are floor
    # cloud_max_height: 2.0       # m; a little more than the robot's height

    # Set this if the robot has a lidar: it will then not move before the first scan.
    require_scan: false

    # TwistStamped or Twist. Unset, it is what your distribution's Nav2 uses.
    # enable_stamped_cmd_vel: true
