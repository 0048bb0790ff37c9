"""What the machine is and does: its limits, motion, plans, odometry and response to commands."""
