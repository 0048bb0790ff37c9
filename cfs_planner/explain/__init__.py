"""Says afterwards why a robot stopped, from a saved incident."""
