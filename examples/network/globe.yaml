# Long-period P from a source near the Kuril Islands, found by scanning the whole globe.
#
#   streamproc analyze global-scan globe.yaml

source:
  type: synthetic
  duration: 1800
  rate: 1
  waves:
    - {latitude: 46, longitude: 152, depth: 33, time: 2000-01-01T00:15:00, band: [0.02, 0.08], amplitude: 5, duration: 40}

array:
  stations: world.csv

chain:
  - {name: band, type: bandpass, band: [0.02, 0.06]}

output: {directory: out/globe}
