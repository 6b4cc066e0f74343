# 19 German stations, 475 km across, as one instrument: the Kuril earthquake of 1991-12-17 (Mw 5.7, 126 km deep).
# docs/recordings.md says where to get the recording.
#
#   streamproc analyze corrections kuril.yaml     writes out/kuril/corrections.csv, of which
#                                                 kuril-corrections.csv is a copy
#   streamproc replay kuril.yaml --output out/beams
#   streamproc analyze depth kuril.yaml
#   streamproc analyze source-scan kuril.yaml

source:
  type: files
  paths: [../../../shared/data/grf/waveforms.mseed]

array:
  stations: ../../../shared/data/grf/stations.csv

chain:
  - {name: band, type: bandpass, band: [0.3, 2.0]}

  - name: kuril
    type: beam
    steer: {latitude: 47.4249, longitude: 151.5363, depth: 126, corrections: kuril-corrections.csv}
    weights: snr

  # Corrections hold near their reference event, so they place other events relative to it.
  - name: events
    type: source_scan
    latitude: [42.4249, 52.4249]
    longitude: [144.5363, 158.5363]
    grid_step: 0.5
    depth: 126
    corrections: kuril-corrections.csv

output: {directory: out/kuril}
