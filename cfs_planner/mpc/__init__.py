"""The receding horizon's convex problem and its corridor."""
