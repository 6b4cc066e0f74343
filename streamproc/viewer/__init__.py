"""`streamproc view`: an interactive page on Bokeh."""
