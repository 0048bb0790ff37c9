format: 1
meta: {purpose: every key of the format at a value other than its default}
start: [0, 0, 0.1]
goal: [9, 0, 0.2]
path: [[0, 0, 0], [4, 1, 0.2], [9, 0, 0]]
map: ../map.yaml
margin: 0.12
goal_tolerance: 0.15
yaw_tolerance: 0.2
control_frequency: 25
patience: 8
prediction_doubt: 0.2
unseen_speed: 0.05
odom_timeout: 0.4
scan_timeout: 0.6
track_timeout: 1.5
time_limit: 60
robot:
  drive: ackermann
  footprint: [[0.5, 0.2], [-0.1, 0.2], [-0.1, -0.2], [0.5, -0.2]]
  max_speed: 1.2
  max_reverse_speed: 0.3
  max_yaw_rate: 1.5
  max_acceleration: 0.8
  max_yaw_acceleration: 3
  min_turning_radius: 0.7
  command_delay: 0.05
lidar: {beams: 360, field_of_view: 4.7, range: 8}
simulation: {delay: 0.05, lag: 0.1, range_noise: 0.01, yaw_noise: 0.002, random_seed: 3}
trajectory:
  points: 40
  duration: 12
  start_velocity: [0.1, 0]
  goal_velocity: [0, 0.1]
  clearance: waypoints
  seed: straight
  max_speed: 2
  max_acceleration: 3
  reference: [[0, 0], [9, 0]]
  weights:
    {position: 0.1, velocity: 0.2, acceleration: 0.3, reference_position: 0.4, reference_velocity: 0.5, reference_acceleration: 0.6}
  stopping: {step_tolerance: 0.01, cost_tolerance: 1e-6, max_iterations: 50, deadline: 5}
obstacles:
  - polygon: [[2, 2], [5, 2], [5, 5], [2, 5]]
    holes: [[[3, 3], [4, 3], [4, 4], [3, 4]]]
  - polygon: [[6, 2], [8, 2], [8, 4], [6, 4]]
    notch: [[6, 2], [7, 2.4], [8, 2]]
  - circle: [4, -2, 0.3]
    velocity: [0.1, 0.2]
    yaw_rate: 0.3
  - circle: [0, 0, 0.2]
    track: [[0, 6, -3], [2, 7, -2]]
  - boundary: [[12, -4], [-2, -4]]
  - keep_in: [[-3, -6], [13, -6], [13, 7], [-3, 7]]
