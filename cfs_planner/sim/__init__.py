"""Scene files, the simulator and pictures."""
