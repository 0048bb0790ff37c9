"""The `cfs-planner` command. It converts and prints; a subcommand imports its work only when it is run."""
