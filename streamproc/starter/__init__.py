"""`streamproc init`: a first configuration. The demo's files here are links to those of the checkout."""
