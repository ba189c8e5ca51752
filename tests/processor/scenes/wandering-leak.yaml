# Nothing moves, but the phase of the leak wanders.
waveform: {fft_size: 256, subcarriers: 256, cyclic_prefix: 64, sample_rate_hz: 25e6}
observations: 384
scene:
  snr_db: 25
  self_interference_db: 0
  leak: {wander_rad: 0.05, wander_bandwidth_hz: 3}
  clutter: [{range_m: 30, gain_db: -15}]
