"""Travel times, phase identification, association, location and magnitude."""
