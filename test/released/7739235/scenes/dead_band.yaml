start: [0, 0, 0]
goal: [2, 1]
robot: {drive: omni, radius: 0.2, min_speed: 0.05, min_yaw_rate: 0.2}
