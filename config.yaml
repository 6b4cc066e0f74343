# The demo: two earthquakes reach an array in Arizona 4.5 s apart, from different directions.
# The scene is that of Blandford, Cohen and Woods (1973), synthesised, with Tonga made the stronger.
# Run it with `make demo`, and open out/traces.png.

source:
  type: synthetic
  start: 1969-08-24T00:52:00
  duration: 600                  # seconds
  rate: 20                       # Hz
  seed: 1
  noise: 0.05                    # rms on each sensor
  noise_band: [0.2, 3.0]
  waves:
    - {backazimuth: 238.5, slowness: 0.0497, time: 1969-08-24T00:54:05, amplitude: 6, duration: 6}
    - {backazimuth: 312.5, slowness: 0.0721, time: 1969-08-24T00:54:09.5, amplitude: 1, duration: 2}

array:
  stations: examples/tfo.csv

chain:
  - {name: band, type: bandpass, band: [0.5, 3.0]}

  # Plain beams. Each lets some of the other wave through.
  - {name: tonga_beam, type: beam, steer: &tonga {backazimuth: 238.5, slowness: 0.0497}}
  - {name: fox_beam, type: beam, steer: &fox {backazimuth: 312.5, slowness: 0.0721}}

  # Adaptive beams learn to cancel whatever comes from elsewhere.
  - {name: tonga_adaptive, type: frost, steer: *tonga, rate: 0.2}
  - {name: fox_adaptive, type: frost, steer: *fox, rate: 0.2}

  # Given both directions, stripping takes each wave out of the other's beam.
  - {name: separated, type: separate, iterations: 4, signals: {tonga: *tonga, fox: *fox}}

output:
  directory: out
  plot:
    title: A weak arrival under a strong one, and three ways to listen for it
    start: 1969-08-24T00:54:00
    duration: 28
    marks: {Tonga arrives: 1969-08-24T00:54:05, Fox Islands arrives: 1969-08-24T00:54:09.5}
    columns:
      "Toward Tonga, the strong wave: plain, adaptive and separated beams agree": [tonga_beam, tonga_adaptive, separated.tonga]
      "Toward the Fox Islands: Tonga leaks into the plain beam (top), and is removed (bottom)": [fox_beam, fox_adaptive, separated.fox]
