# What would seven long-period sensors on a 20 km hexagon gain on a Rayleigh wave from the north, in isotropic
# noise of the same speed (TI 1968, III.B)? It needs no recording:
#
#   streamproc analyze gain examples/hexagon.yaml --band 0.002 0.2

array:
  stations: hexagon.csv

chain:
  - type: mcf
    steer: {backazimuth: 0, velocity: 3}
    gain_slop: 0
    noise:
      waves: [{type: ring, velocity: 3}]
      white: 0.01
