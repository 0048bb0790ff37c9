"""One control cycle, and the life of a task."""
