# Four robots and two people in a small warehouse. The aisle in the middle has one lane.
name: alder
start: [1.2, 4.5, 0]
goal: [12.8, 4.5]
robots:
  - {name: birch, start: [11.5, 4.5, 3.1416], goal: [1.2, 3.4]}
  - {name: cedar, start: [1.2, 1.3, 0], goal: [12.8, 1.3]}
  - {name: elm, start: [12.8, 7.7, 3.1416], goal: [1.2, 7.7], robot: {radius: 0.28, max_speed: 0.8, max_reverse_speed: 0.3}}
time_limit: 60
robot:
  footprint: [[-0.4, -0.3], [0.4, -0.3], [0.4, 0.3], [-0.4, 0.3]]
  max_speed: 1.0
  max_reverse_speed: 0.3
  max_acceleration: 1.0
lidar: {beams: 450, range: 12}
simulation: {people_react: true}
obstacles:
  - keep_in: [[0, 0], [14, 0], [14, 9], [0, 9]]
  - polygon: [[4.5, 2.6], [9, 2.6], [9, 3.95], [4.5, 3.95]]
  - polygon: [[4.5, 5.05], [9, 5.05], [9, 6.4], [4.5, 6.4]]
  - circle: [12, 1.5, 0.25]
    track: [[0, 0, 0], [10, -9, 0], [13, -11.2, -0.8], [60, -11.2, -0.8]]
  - circle: [2.5, 7.5, 0.25]
    track: [[0, 0, 0], [9, 8.5, 0], [12, 10.7, 0.9], [60, 10.7, 0.9]]
