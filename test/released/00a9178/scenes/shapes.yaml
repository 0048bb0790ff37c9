# Each kind of obstacle that `plan` takes, and speed limits. Try: cfs-planner plan shapes --plot shapes.gif
start: [0, 0]
goal: [10, 0.2]
margin: 0.2
trajectory: {points: 40, duration: 10, max_speed: 1.8, weights: {acceleration: 1, velocity: 0.1}}
obstacles:
  - boundary: [[-1, 1.8], [2, 1.9], [5, 1.0], [8, 2.2], [11, 2.4]]
  - polygon: [[1.5, 0.5], [3, 0.5], [3, -1.5], [1.5, -1.5], [1.5, -1.1], [2.6, -1.1], [2.6, 0.1], [1.5, 0.1]]
  - {polygon: [[4.2, -0.7], [5.8, -0.7], [5.8, -0.5], [4.2, -0.5]], yaw_rate: 0.8}
  - {circle: [7.5, -3, 0.4], velocity: [0, 0.5]}
  - polygon: [[9.6, -1], [11.2, -1], [11.2, 1.4], [9.6, 1.4]]
    notch: [[9.6, 1.4], [10.5, 0.2], [9.6, -1]]
