# A robot 0.5 m wide finds a 0.7 m door with its lidar, and turns to face up the next room.
start: [0.9, 0.9, 0]
goal: [6.8, 0.9, 1.57]
margin: 0.05
goal_tolerance: 0.05
yaw_tolerance: 0.05
time_limit: 60
robot:
  drive: differential
  footprint: [[-0.35, -0.25], [0.35, -0.25], [0.35, 0.25], [-0.35, 0.25]]
  max_speed: 0.8
  max_reverse_speed: 0.2
  max_yaw_rate: 1.2
  max_acceleration: 1.0
  max_yaw_acceleration: 2.0
lidar: {beams: 720, field_of_view: 4.712, range: 8}
obstacles:
  - keep_in: [[0, 0], [8, 0], [8, 4.5], [0, 4.5]]
  - polygon: [[3.9, 0], [4.1, 0], [4.1, 2.8], [3.9, 2.8]]
  - polygon: [[3.9, 3.5], [4.1, 3.5], [4.1, 4.5], [3.9, 4.5]]
  - polygon: [[5.0, 1.5], [6.0, 1.5], [6.0, 2.1], [5.0, 2.1]]
