# USRP X410, with the 200 MHz FPGA image.
# Not yet run on hardware. Copy this file, set radio.args, and follow docs/field-guide.md.

waveform:
  carrier_hz: 3 GHz        # the paper's; choose one on which you may transmit
  sample_rate_hz: 125 MS/s # 500 MB/s each way, over 10 GbE; this radio has no 100 MS/s
  fft_size: 1280           # with this rate, the paper's subcarrier spacing
  subcarriers: 1024        # 100 MHz: a range cell of 1.5 m
  cyclic_prefix: 320       # covers 384 m
  null_subcarriers: [0]    # the LO leaks at DC
  symbols: 100

observations: 64
# frames_per_burst: 8      # for a host that cannot keep up with one long burst
# calibration: cal.json    # from `usrp-isac calibrate`; without it every range is too long

radio:
  backend: usrp
  args: type=x4xx,addr=192.168.10.2,master_clock_rate=250e6
  clock_source: internal
  # The gains start low. Raise them in steps, while no capture warns of clipping.
  tx: {channel: 0, antenna: TX/RX0, gain_db: 0}
  rx: {channel: 0, antenna: RX1, gain_db: 10}
