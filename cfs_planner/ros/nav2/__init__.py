"""What Nav2 expects of a local planner."""
