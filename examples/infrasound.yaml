# Two sources of infrasound at a four-sensor array in Utah, 2012-04-09.
#
# The recording is by the network YJ. A copy (MIT) is in the folder examples/data of the GitHub repository
# LANL-Seismoacoustics/infrapy. The SAC headers hold the coordinates, so no station list is needed.

source:
  type: files
  paths: [../../shared/data/brp/*.SAC]

chain:
  - {name: band, type: bandpass, band: [1, 5]}
  - {name: scan, type: fk, window: 10, step: 5, max_slowness: 4}
  - {name: arrivals, type: detect, max_slowness: 4}
  - {name: families, type: pmcc, max_slowness: 4, pixels: true}

output: {directory: out/infrasound}
