"""`streamproc daemon` of a network: a thread for each site, and one for the associator."""
