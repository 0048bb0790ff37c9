"""The file of an incident: the last minute of a controller, as MCAP. docs/incidents.md has its format."""
