# A field day as harsh as a real one, on the simulator: the leak drowns the reflector, other radios
# share the band, and the level drifts. The figures are plausible, not measurements of a site.

waveform:                # the paper's 100 MHz band, as an N320 samples it
  carrier_hz: 3 GHz
  sample_rate_hz: 125 MS/s
  fft_size: 1280
  subcarriers: 1024
  cyclic_prefix: 320
  symbols: 100

interleave_frames: 4     # the groups of a run take turns, so that drift is no gain

processing:              # each capture keeps these as its defaults
  target_range_m: 15.4
  cancel_leak_m: 5
  window: hann
  max_range_m: 120

radio:
  backend: loopback

scene:
  hardware:
    tx_power_dbm: 3        # no amplifier
    tx_antenna_gain_db: 15
    rx_antenna_gain_db: 15
    loss_db: 3
    noise_figure_db: 15    # at a receive gain that the leak does not overload
    isolation_db: 38       # two horns side by side, with no absorber
  leak:
    taps:
      - {range_m: 0.45}                # from horn to horn
      - {range_m: 1.7, gain_db: -9}    # off the mast and the ground
      - {range_m: 3.1, gain_db: -20}
    wander_rad: 0.02
    wander_bandwidth_hz: 1
  ground: {antenna_height_m: 1.5, loss_db: 14}   # rough grass, and off the horns' axis
  targets:
    - {range_m: 15.4, corner_edge_m: 0.2, height_m: 1.42}   # the corner reflector, between two cells
  clutter:
    - {range_m: 27.3, rcs_m2: 0.3, height_m: 1.1}    # a bollard
    - {range_m: 43.9, rcs_m2: 3, height_m: 0.8}      # a parked car
    - {range_m: 71.2, rcs_m2: 10, height_m: 2.5}     # the far wall
  tones:
    - {offset_hz: 13.37 MHz, inr_db: 10}
  packets:                 # in three or four frames of 64
    - {offset_hz: 20 MHz, inr_db: 25, bandwidth_hz: 18 MHz, duration_s: 300 us, start_s: 7 ms, period_s: 23 ms}
  impairments:
    filter_bandwidth: 0.9      # flat over the band, with 31 taps before each path
    dc_offset_db: -45
    gain_drift_db_per_s: -3    # 0.5 dB over a run's two groups
