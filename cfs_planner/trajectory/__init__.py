"""The paper's motion planning problem (its section 5): a timed trajectory for a point, from start to goal."""
