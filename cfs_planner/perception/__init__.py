"""What is known of the world now: tracked shapes, remembered scans and grids."""
