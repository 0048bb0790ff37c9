# Six people cross the robot's way, and none of them gives way. It is told where they are, but not where they go.
start: [0, 0, 0]
goal: [10, 0]
margin: 0.15
goal_tolerance: 0.2
yaw_tolerance: 0.2
time_limit: 40
robot:
  drive: differential
  radius: 0.3
  max_speed: 1.2
  max_reverse_speed: 0.4
  max_yaw_rate: 2.0
  max_acceleration: 2.0
  max_yaw_acceleration: 4.0
obstacles:
  - {circle: [0, 0, 0.25], track: [[0, 2.6, 3.0], [20, 3.5, -20.0]]}
  - {circle: [0, 0, 0.25], track: [[0, 3.3, 3.2], [20, 4.0, -19.0]]}
  - {circle: [0, 0, 0.25], track: [[0, 5.5, -5.0], [20, 4.0, 16.0]]}
  - {circle: [0, 0, 0.25], track: [[0, 12.0, 0.3], [20, -8.0, -0.4]]}
  - {circle: [0, 0, 0.25], track: [[0, 9.0, 6.5], [5, 8.0, 2.2], [20, 3.0, -11.0]]}
  - {circle: [0, 0, 0.25], track: [[0, 7.0, -8.0], [20, 11.0, 12.0]]}
