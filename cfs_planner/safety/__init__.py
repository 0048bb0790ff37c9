"""The sweep, and the one gate that every command leaves through."""
