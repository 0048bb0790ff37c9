# Copy this file and describe your robot. docs/ros.md lists every parameter.
/**/cfs_planner:
  ros__parameters:
    robot:
      # differential, omni or ackermann. An ackermann drive also needs min_turning_radius.
      drive: differential

      # The outline, about the point that the robot turns on, with x forward. A footprint replaces the radius.
      radius: 0.3
      # footprint: "[[0.3, 0.2], [-0.3, 0.2], [-0.3, -0.2], [0.3, -0.2]]"

      # What the robot can really do, fully loaded. Every stop is planned with max_acceleration.
      max_speed: 0.5              # m/s
      max_reverse_speed: 0.0      # m/s; 0 never reverses
      max_yaw_rate: 1.0           # rad/s
      max_acceleration: 1.0       # m/s^2
      max_yaw_acceleration: 2.0   # rad/s^2

      # From a command until the wheels act on it, in seconds.
      command_delay: 0.0

    # Clearance to keep from the outline. It has to cover the errors of your sensors and odometry.
    margin: 0.1

    # A goal is reached at rest within these.
    goal_tolerance: 0.1           # m
    yaw_tolerance: 0.1            # rad

    # Set this if the robot has a lidar: it will then not move before the first scan.
    require_scan: false

    # TwistStamped or Twist. Unset, it is what your distribution's Nav2 uses.
    # enable_stamped_cmd_vel: true
