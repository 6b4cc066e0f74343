"""Array geometry and steering."""
