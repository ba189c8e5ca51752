# A walker 28 dB under a wall, in a band where packets hit two frames in three.
waveform: {fft_size: 256, subcarriers: 256, cyclic_prefix: 64, symbols: 100, sample_rate_hz: 25e6}
observations: 256
scene:
  snr_db: 0
  clutter: [{range_m: 42}]
  targets: [{range_m: 20, velocity_mps: 3, gain_db: -28}]
  packets: [{offset_hz: 0, inr_db: 30, bandwidth_hz: 18e6, duration_s: 100e-6, period_s: 2.1e-3}]
