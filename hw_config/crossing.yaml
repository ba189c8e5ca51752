# Two people cross a courtyard, on the simulator, seen by two antennas behind a 60 GHz converter:
#   usrp-isac capture crossing -o captures/crossing && usrp-isac track captures/crossing -o results
#   usrp-isac live crossing --filter wf --view
# The high carrier resolves a walk in 4 ms. At 3 GHz the same dwell takes 80 ms.

waveform:
  carrier_hz: 60 GHz
  sample_rate_hz: 50 MS/s
  fft_size: 512
  subcarriers: 512
  cyclic_prefix: 64
  symbols: 320

array:
  positions_m: [0, 0.0025]   # half a wavelength

observations: 80
frames_per_burst: 1          # one dwell, ten times a second

processing:
  clutter: static
  window: hann
  max_range_m: 30

radio:
  backend: loopback

scene:
  snr_db: 5
  motion_period_s: 9         # the two walk on from burst to burst, and then start over
  self_interference_db: 5
  targets:
    - {range_m: 9, azimuth_deg: -35, velocity_mps: 0.6, cross_velocity_mps: 1.4, gain_db: -19}
    - {range_m: 20, azimuth_deg: -15, velocity_mps: -1.35, cross_velocity_mps: 0.55, gain_db: -21}
  clutter:
    - {range_m: 9, azimuth_deg: 40, gain_db: -12}    # a lamp post
    - {range_m: 24, azimuth_deg: -5}                 # the far wall
