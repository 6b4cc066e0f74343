# A network of arrays. Each array forms its own beam, and this run takes those beams as its stations:
#
#   for part in a b c; do streamproc replay subarray-$part.yaml; done
#   streamproc replay arrays.yaml
#
# A beam is stamped with the time at its array's centre, so arrays.csv lists the centres, from each run.json.

source:
  type: files
  paths: [out/subarray-*/beam/*.mseed]

array:
  stations: arrays.csv

chain:
  - {name: kuril, type: beam, steer: {latitude: 47.4249, longitude: 151.5363, depth: 126}}

output: {directory: out/arrays}
