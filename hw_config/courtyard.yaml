# A field day on the simulator, given physically, with the paper's waveform, transmit power and
# antenna gain. The reflector's size, the receiver and the site are assumptions: put in your own.

radio:
  backend: loopback

scene:
  hardware:
    tx_power_dbm: 20       # mean power, at the amplifier's output
    tx_antenna_gain_db: 15
    rx_antenna_gain_db: 15
    loss_db: 3             # cables, both ways together
    noise_figure_db: 15    # at a receive gain that the leak does not overload
    isolation_db: 80       # from the TX port to the RX port; leave it out for no leak
  targets:
    - {range_m: 15, corner_edge_m: 0.2}                          # a triangular corner reflector
    - {range_m: 19, velocity_mps: 1.4, rcs_m2: 0.5, gain_db: -10}   # a walker at the beam's edge
  clutter:
    - {range_m: 31.2, rcs_m2: 1}     # a lamp post
    - {range_m: 52.7, rcs_m2: 10}    # the far wall

  # All are off unless listed. These values are examples, not measurements of a radio.
  # impairments:
  #   delay_s: 400e-9
  #   phase_rad: 2.1
  #   rolloff_db: 6
  #   dc_offset_db: -30
  #   iq_gain_db: 0.1
  #   iq_phase_rad: 0.01
  #   phase_noise_rad: 0.01
  #   clipping_db: 9
  #   drops: [{start_s: 0.02, duration_s: 0.003}]
