# The first scenario of Liu, Lin and Tomizuka (arXiv:1709.00627), with the obstacles of the authors' code
# (changliuliu/CFS): three boxes, apart from each other. Try: cfs-planner plan paper_1
margin: 0.25
start: [0, 0]
goal: [9, 0]
obstacles:
  - polygon: [[0.5, -0.3], [0.5, -1.3], [2.5, -1.3], [2.5, -0.3]]
  - polygon: [[3.5, 0.55], [3.5, -0.45], [5.5, -0.45], [5.5, 0.55]]
  - polygon: [[6.5, -0.3], [6.5, -1.3], [8.5, -1.3], [8.5, -0.3]]
trajectory:
  points: 100
  duration: 1
  start_velocity: [9, 0]
  goal_velocity: [9, 0]
  # These two switch off what this package adds to the paper.
  clearance: waypoints
  seed: straight
