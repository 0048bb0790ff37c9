# A car parks between two others. Its origin is the middle of the rear axle.
start: [-3.0, 1.6, 0]
goal: [0.55, 0.45, 0]
margin: 0.05
goal_tolerance: 0.08
yaw_tolerance: 0.08
time_limit: 60
robot:
  drive: ackermann
  footprint: [[-0.2, -0.3], [0.9, -0.3], [0.9, 0.3], [-0.2, 0.3]]
  min_turning_radius: 0.9
  max_speed: 1.0
  max_reverse_speed: 0.5
  max_yaw_rate: 1.2
  max_acceleration: 1.0
  max_yaw_acceleration: 2.0
obstacles:
  - keep_in: [[-4, 0], [5, 0], [5, 2.8], [-4, 2.8]]
  - polygon: [[-1.1, 0.1], [0, 0.1], [0, 0.75], [-1.1, 0.75]]
  - polygon: [[1.95, 0.1], [3.05, 0.1], [3.05, 0.75], [1.95, 0.75]]
