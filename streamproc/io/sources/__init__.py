"""Sources of packets: waveform files, SDS archives, FDSN web services, SeedLink, synthetic waves and plugins."""
