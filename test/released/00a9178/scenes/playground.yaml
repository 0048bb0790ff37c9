# The room that `ros2 launch cfs_planner planner.launch.py sim:=true` opens, with a bar that never stops turning.
start: [0, 0, 0]
goal: [8, 2, 0]
margin: 0.1
goal_tolerance: 0.1
yaw_tolerance: 0.1
robot:
  drive: differential
  radius: 0.3
  max_speed: 0.5
  max_reverse_speed: 0.2
  max_yaw_rate: 1.0
  max_acceleration: 1.0
  max_yaw_acceleration: 2.0
obstacles:
  - polygon: [[-1.6, -4.1], [9.6, -4.1], [9.6, 4.1], [-1.6, 4.1]]
    holes: [[[-1.5, -4], [9.5, -4], [9.5, 4], [-1.5, 4]]]
  - polygon: [[1.7, -0.5], [2.6, -0.5], [2.6, 0.5], [1.7, 0.5]]
  - polygon: [[3.2, 2.2], [4.4, 1.4], [4.6, 2.8]]
  - polygon: [[2.4, -3], [4.4, -3], [4.4, -1.3], [4.1, -1.3], [4.1, -2.7], [2.4, -2.7]]
  - circle: [0.5, 2.5, 0.4]
  - circle: [6.3, 2.4, 0.25]
  - {polygon: [[5.9, -1.1], [7.9, -1.1], [7.9, -0.9], [5.9, -0.9]], yaw_rate: 0.3}
