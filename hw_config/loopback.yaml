# The paper's field test on the simulator. Copy this file to start your own; every key is optional.

waveform:
  carrier_hz: 3 GHz
  sample_rate_hz: 100 MS/s
  fft_size: 1024
  subcarriers: 1024      # centred on the carrier unless first_subcarrier is given
  null_subcarriers: []   # such as [0], to leave DC empty
  cyclic_prefix: 256     # samples; covers 384 m
  symbols: 100

observations: 64         # frames in a capture, each with fresh symbols
seed: 1
backoff_db: 14           # mean power under full scale, as room for OFDM's peaks

radio:
  backend: loopback

# A configuration without a scene gets this one. A scene of your own holds just what it lists.
scene:
  snr_db: 4              # SNR_in: all paths together over the noise, per used resource element
  targets:
    - {range_m: 15, velocity_mps: 0, gain_db: 0}   # the corner reflector
  clutter:
    - {range_m: 27.4, gain_db: -17}
    - {range_m: 43.6, gain_db: -23}
    - {range_m: 71.8, gain_db: -29}
  self_interference_db: -12   # the leak from TX to RX, at zero range
