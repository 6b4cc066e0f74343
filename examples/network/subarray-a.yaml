# Subarray A of Gräfenberg, as one element of arrays.yaml.
source: {type: files, paths: [../../../shared/data/grf/waveforms.mseed]}
array: {stations: ../../../shared/data/grf/stations.csv, channels: ["GRA*"]}
chain:
  - {name: band, type: bandpass, band: [0.3, 2.0]}
  - {name: beam, type: beam, steer: {latitude: 47.4249, longitude: 151.5363, depth: 126}}
output: {directory: out/subarray-a, ids: {beam: GR.GRA..BHZ}}
