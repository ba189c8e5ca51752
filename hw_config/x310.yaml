# USRP X300 or X310 at 100 MS/s, with a UBX-160 or another daughterboard of 100 MHz or more.
# Not yet run on hardware. Copy this file, set radio.args, and follow docs/field-guide.md.

waveform:
  carrier_hz: 3 GHz        # the paper's; choose one on which you may transmit
  sample_rate_hz: 100 MS/s # 400 MB/s each way, over 10 GbE
  fft_size: 1024
  subcarriers: 1024        # the paper's; the outer fifth rolls off, which x310-200 avoids
  cyclic_prefix: 256       # covers 384 m
  null_subcarriers: [0]    # the LO leaks at DC
  symbols: 100

observations: 64
# frames_per_burst: 8      # for a host that cannot keep up with one long burst
# calibration: cal.json    # from `usrp-isac calibrate`; without it every range is too long

radio:
  backend: usrp
  # The master clock cannot be changed once the device is open.
  args: type=x300,addr=192.168.40.2,master_clock_rate=200e6
  clock_source: internal
  # The gains start low. Raise them in steps, while no capture warns of clipping.
  tx: {channel: 0, antenna: TX/RX, gain_db: 0}
  rx: {channel: 0, antenna: RX2, gain_db: 10}
