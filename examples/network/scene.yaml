# A made-up network of two arrays and two stations, with earthquakes at 00:05:00 (60.30 N, 10.80 E) and 00:15:00
# (60.10 N, 10.50 E). `streamproc replay` runs it, and `streamproc serve` plays it for live.yaml.

source: {type: synthetic, start: 2024-01-01T00:00:00, duration: 2400, rate: 20}
array: {stations: sites.csv}

chain:
  - {name: band, type: bandpass, band: [1, 6], write: true}
  - {name: arrivals, type: pick}
chains:
  array:
    - {name: band, type: bandpass, band: [1, 6], write: true}
    - {name: arrivals, type: detect, max_slowness: 0.25}

sites:
  NOR:
    channels: XX.NOR*
    chain: array
    source:
      waves:
        - {time: 2024-01-01T00:05:06.01, backazimuth: 161.7, slowness: 0.163, band: [1, 6], amplitude: 20}
        - {time: 2024-01-01T00:15:09.42, backazimuth: 185.7, slowness: 0.165, band: [1, 6], amplitude: 20}
  EAS:
    channels: XX.EAS*
    chain: array
    source:
      waves:
        - {time: 2024-01-01T00:05:07.72, backazimuth: 284.5, slowness: 0.164, band: [1, 6], amplitude: 20}
        - {time: 2024-01-01T00:15:10.43, backazimuth: 260.1, slowness: 0.165, band: [1, 6], amplitude: 20}
  SOU:
    channels: XX.SOU*
    source:
      waves:
        - {time: 2024-01-01T00:05:09.42, backazimuth: 5.7, slowness: 0.165, band: [1, 6], amplitude: 20}
        - {time: 2024-01-01T00:15:06.02, backazimuth: 341.6, slowness: 0.163, band: [1, 6], amplitude: 20}
  WES:
    channels: XX.WES*
    source:
      rate: 40
      waves:
        - {time: 2024-01-01T00:05:09.36, backazimuth: 83.8, slowness: 0.165, band: [1, 6], amplitude: 20}
        - {time: 2024-01-01T00:15:07.17, backazimuth: 113.0, slowness: 0.164, band: [1, 6], amplitude: 20}

network: {p_velocity: 6, window: 60}
output: {directory: ../out/scene}
