meta: {purpose: every key that this release added at a value other than its default}
start: [0, 0, 0.1]
goal: [9, 0, 0.2]
path: [[0, 0], [4, 1], [9, 0]]
min_margin: 0.04
max_deviation: 0.8
robot:
  drive: ackermann
  footprint: [[0.5, 0.2], [-0.1, 0.2], [-0.1, -0.2], [0.5, -0.2]]
  min_turning_radius: 0.7
  max_deceleration: 1.5
  max_lateral_acceleration: 0.9
  max_jerk: 4
  min_speed: 0.03
  wheelbase: 0.4
  max_steering_rate: 0.8
lidar:
  range_min: 0.1
  x: 0.2
  no_return: 0
  sweep_time: 0.05
  dropouts: 0.01
  speckle: 0.001
  mixed_pixels: 0.1
  dark: [[4, -2, 0.5, 0.2]]
  masts: [[0, 0.1, 0.01]]
  blind_after: 50
  frozen_after: 40
simulation:
  gain: 1.1
  dead_speed: 0.02
  dead_yaw_rate: 0.01
  motors: 0.9
  brakes: 0.8
  slip: 0.02
  steering_rate: 0.9
  held: [3, 4]
  odometry_delay: 0.02
  twist_window: 0.1
  odometry_drift: 0.005
  odometry_jump: [5, 0.5, 0.2, 0.1]
  odometry_restart: 8
  odometry_frozen: [6, 6.5]
obstacles:
  - circle: [4, -2, 0.3]
