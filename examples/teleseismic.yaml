# A bulletin for the Yellowknife array: what arrived, when, and from where.
# yellowknife.yaml says where to get the recording.

source:
  type: files
  paths: [../../shared/data/yka/waveforms.mseed]

array:
  stations: ../../shared/data/yka/stations.xml

chain:
  - {name: band, type: bandpass, band: [0.8, 3.0]}

  # The strongest direction, every second.
  - {name: scan, type: fk, window: 6, step: 1, max_slowness: 0.15, slowness_step: 0.003}

  # One row for each arrival faster than 7 km/s, which takes in a distant S, with its best beam.
  - {name: arrivals, type: detect, max_slowness: 0.14, beams: true}

  # Watch one region more keenly: a detector on an adaptive beam.
  - {name: hindu_kush, type: frost, steer: {backazimuth: 352.9, slowness: 0.0484}}
  - {name: watch, type: detect, input: hindu_kush}

output: {directory: out/teleseismic}
