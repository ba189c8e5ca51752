# The same cable into two receivers, of which the first hears it 30 dB weaker.
waveform: {sample_rate_hz: 125e6, fft_size: 1280, subcarriers: 1024, cyclic_prefix: 320}
observations: 4
array: {positions_m: [0, 0.05]}
scene:
  snr_db: 45
  targets: [{range_m: 0.6}]
  impairments: {filter_bandwidth: 0.9, channels: [{gain_db: -30}, {}]}
