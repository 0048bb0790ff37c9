"""Where to go next: following a route, replanning, the speed profile, recovery and avoiding what moves."""
