# What the Yellowknife array's noise is made of, and a fixed filter against it. docs/noise.md has the commands,
# and yellowknife.yaml says where to get the recording.

source:
  type: files
  paths: [../../shared/data/yka/waveforms.mseed]

array:
  stations: ../../shared/data/yka/stations.csv

chain:
  - {name: band, type: bandpass, band: [0.5, 3.0]}
  - {type: spectrum, window: 120, step: 120}
  - {name: arms, type: group_coherence, groups: [["YKB*"], ["YKR*"]], band: [0.5, 2], window: 60, step: 30}
  - {type: kline, band: [0.5, 2], window: 8, step: 8}

  # Toward the Hindu Kush, whose P arrives at 02:51:22. The filter is a plain beam until 02:50.
  - {type: beam, steer: &hindu_kush {backazimuth: 352.9, slowness: 0.0484}}
  - {type: mcf, steer: *hindu_kush, train: [2012-08-14T02:37:00, 2012-08-14T02:50:00]}

  # The Okhotsk P is the reference event.
  - type: equalize
    steer: {backazimuth: 306.3, slowness: 0.0608}
    train: [2012-08-14T03:07:48, 2012-08-14T03:08:08]
