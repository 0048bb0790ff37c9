"""A simulated robot as a node, and the demo that drives it."""
