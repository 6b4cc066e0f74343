# The Yellowknife array records the Sea of Okhotsk earthquake of 2012-08-14 (Mw 7.7), and we listen
# toward the Hindu Kush at the same time. Whatever comes out of those beams is the Okhotsk P leaking in.
#
# The recording is by the Canadian National Seismograph Network: CN.YK*..SHZ, 02:30 to 03:30 UTC.
# A copy (CC0) is in the folder tutorial/MESS2014/03_YKA of the GitHub repository
# jwassermann/obspy_arraytools. Download 03.mseed and 03.xml from there, and put their paths below.

source:
  type: files
  paths: [../../shared/data/yka/waveforms.mseed]

array:
  stations: ../../shared/data/yka/stations.xml
  channels: ["CN.YK*..SHZ"]

chain:
  - {name: band, type: bandpass, band: [0.5, 3.0]}
  - {name: okhotsk_beam, type: beam, steer: &okhotsk {backazimuth: 306.3, slowness: 0.0608}}
  - {name: hindu_kush_beam, type: beam, steer: &hindu_kush {backazimuth: 352.9, slowness: 0.0484}}
  - {name: okhotsk_adaptive, type: frost, steer: *okhotsk}
  - {name: hindu_kush_adaptive, type: frost, steer: *hindu_kush}
  - {name: separated, type: separate, signals: {okhotsk: *okhotsk, hindu_kush: *hindu_kush}}

output:
  directory: out/yellowknife
  plot:
    title: The Okhotsk P at Yellowknife, and its leakage into another direction
    start: 2012-08-14T03:07:40
    duration: 50
    marks: {Okhotsk P: 2012-08-14T03:07:51}
    columns:
      Toward the Sea of Okhotsk: [okhotsk_beam, okhotsk_adaptive, separated.okhotsk]
      "Toward the Hindu Kush: all of this is leakage": [hindu_kush_beam, hindu_kush_adaptive, separated.hindu_kush]
