# 5G NR at 30 kHz with 273 resource blocks (100 MHz), on the simulator. To import a cell, set the
# carrier, and `symbols` to the length of your reference: 280 for a radio frame.

waveform:
  carrier_hz: 3.6 GHz
  sample_rate_hz: 122.88 MS/s
  fft_size: 4096
  subcarriers: 3276        # a range cell of 1.525 m
  # The normal prefix, which is longer once in half a millisecond; it covers 351 m.
  cyclic_prefix: [352, 288, 288, 288, 288, 288, 288, 288, 288, 288, 288, 288, 288, 288]
  symbols: 28              # one subframe of 1 ms
  phase_compensation: true # the phase term of TS 38.211, section 5.4

observations: 32

radio:
  backend: loopback
