"""Obstacles, their motion and safety indices, convex pieces, footprints and clearance."""
