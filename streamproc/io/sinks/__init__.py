"""Where traces and rows go."""
