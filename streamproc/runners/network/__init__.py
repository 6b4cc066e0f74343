"""A network: a chain for each site, and one associator that follows their folders."""
