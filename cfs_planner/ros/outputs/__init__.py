"""From the controller to messages."""
