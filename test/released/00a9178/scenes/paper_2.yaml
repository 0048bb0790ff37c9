# The second scenario of Liu, Lin and Tomizuka (arXiv:1709.00627), with the obstacles of the authors' code
# (changliuliu/CFS): five convex pieces, which overlap in two pairs. Try: cfs-planner plan paper_2
margin: 0.25
start: [0, 0]
goal: [9, 0]
obstacles:
  - polygon: [[0, -1], [1, -2], [2, -3], [1.5, -0.1]]
  - polygon: [[3, -1], [4, -1], [4.3, 3], [2, 3]]
  - polygon: [[1, 2], [1, 1], [6, 1], [5, 2]]
  - polygon: [[6, -3], [7.5, -3], [7, 1], [6, 0]]
  - polygon: [[3, -2.1], [3, -3], [7, -3], [7, -2.1]]
trajectory:
  points: 60
  duration: 1
  start_velocity: [9, 0]
  goal_velocity: [9, 0]
  # These two switch off what this package adds to the paper.
  clearance: waypoints
  seed: straight
