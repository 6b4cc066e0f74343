"""Loading a run for display, reduced to the columns of a picture in bounded memory."""
