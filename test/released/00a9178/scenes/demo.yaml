# Polygons on the way to a goal, one of them moving. `make demo` sends them to the node; `drive demo` needs no ROS.
start: [0, 0, 0]
goal: [9, 0, 0]
margin: 0.1
goal_tolerance: 0.1
yaw_tolerance: 0.1
time_limit: 45
robot:
  drive: differential
  footprint: [[-0.25, -0.2], [0.3, -0.2], [0.3, 0.2], [-0.25, 0.2]]
  max_speed: 1.0
  max_reverse_speed: 0.3
  max_yaw_rate: 1.5
  max_acceleration: 1.5
  max_yaw_acceleration: 3.0
obstacles:
  - polygon: [[1.7, -0.5], [2.6, -0.5], [2.6, 0.5], [1.7, 0.5]]
  - polygon: [[3.2, 1.5], [4.4, 0.7], [4.6, 2.1]]
  - polygon: [[3.4, -2.1], [4.7, -2.1], [4.7, -0.7], [4.2, -0.7], [4.2, -1.6], [3.4, -1.6]]
  - polygon: [[7.2, -0.9], [7.9, -0.6], [7.8, 0.2], [7.1, 0.3], [6.8, -0.3]]
  - polygon: [[5.4, 2.2], [6.0, 2.2], [6.0, 2.9], [5.4, 2.9]]
    velocity: [0, -0.35]
