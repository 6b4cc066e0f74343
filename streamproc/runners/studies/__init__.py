"""The offline studies of `streamproc analyze`, one a file."""
