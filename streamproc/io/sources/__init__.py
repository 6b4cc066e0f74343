"""Sources of packets: files, SDS archives, FDSN web services, SeedLink, folders, synthetic waves, plugins."""
