# The robot of office.sdf. Its outline and limits are those of that file's model and DiffDrive system.
/**/cfs_planner:
  ros__parameters:
    robot:
      drive: differential
      radius: 0.25
      max_speed: 0.8              # m/s
      max_reverse_speed: 0.4      # m/s; the lidar sees all round
      max_yaw_rate: 1.5           # rad/s
      max_acceleration: 1.5       # m/s^2
      max_yaw_acceleration: 3.0   # rad/s^2

    # The lidar sees legs, and a body is wider.
    margin: 0.15

    odom_topic: odom
    scan_topics: [scan]
    require_scan: true

    # What it learns of a simulated base must not reach a real one.
    calibration_file: ""
