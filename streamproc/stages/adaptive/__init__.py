"""What the adaptive stages share."""
