# The network of scene.yaml, live. In one terminal, with the station WES five minutes late:
#   streamproc serve examples/network/scene.yaml --speed 20 --late WES=300
# and in another, with http://127.0.0.1:9310/ open:
#   streamproc daemon examples/network/live.yaml

source: {type: seedlink, address: "127.0.0.1:18000", max_wait: 30}
array: {stations: sites.csv}

chain:
  - {name: band, type: bandpass, band: [1, 6], write: true}
  - {name: arrivals, type: pick}
chains:
  array:
    - {name: band, type: bandpass, band: [1, 6], write: true}
    - {name: arrivals, type: detect, max_slowness: 0.25}

sites:
  NOR: {channels: XX.NOR*, chain: array}
  EAS: {channels: XX.EAS*, chain: array}
  SOU: {channels: XX.SOU*}
  WES: {channels: XX.WES*}

network: {p_velocity: 6, window: 60, max_delay: 600}
targets: [{name: Quarry, latitude: 60.3, longitude: 10.8, radius_km: 10}]
output: {directory: ../out/network}
daemon: {name: demo, http: "127.0.0.1:9310", checkpoint_every: 5}
