# The experiment of TI (1968), synthesised: eight stations round the world record a complex event, and 10 s later
# a simple one that is 1 degree away and half a magnitude smaller.
#
#   streamproc analyze source-scan two-events.yaml

source:
  type: synthetic
  duration: 1500
  # A wave's time is at the network's centre. The origin times are 00:05:00 and 00:05:10.
  waves:
    - {latitude: 45.5, longitude: 152, time: 2000-01-01T00:12:46.64, band: [0.8, 2.8], amplitude: 20, duration: 8}
    - {latitude: 46.5, longitude: 152, time: 2000-01-01T00:12:48.60, band: [0.8, 2.8], amplitude: 6.3, duration: 1}

array:
  stations: world.csv

chain:
  - {name: band, type: bandpass, band: [0.8, 2.8]}

  # At these frequencies a coherent stack finds only sources that lie on its nodes, and the run warns of that.
  - {name: events, type: source_scan, latitude: [45, 47], longitude: [151, 153], grid_step: 0.5}

output: {directory: out/two-events}
