# USRP B200 or B210, over USB 3. It cannot carry the paper's 100 MHz, so this sends a fifth of it.
# Not yet run on hardware. Copy this file, set radio.args, and follow docs/field-guide.md.

waveform:
  carrier_hz: 3 GHz        # the paper's; choose one on which you may transmit
  sample_rate_hz: 25 MS/s  # 100 MB/s each way
  fft_size: 256            # with this rate, the paper's subcarrier spacing
  subcarriers: 204         # 19.9 MHz: a range cell of 7.5 m, so calibrate on a cable
  cyclic_prefix: 64        # covers 384 m
  null_subcarriers: [0]    # the LO leaks at DC
  symbols: 100

observations: 64
# frames_per_burst: 8      # for a host that cannot keep up with one long burst
# calibration: cal.json    # from `usrp-isac calibrate`; without it every range is too long

radio:
  backend: usrp
  # With more than one B2xx attached, add serial=...
  # UHD's usual 16 USB frames each way last 1.3 ms, and these about 20 ms.
  args: type=b200,master_clock_rate=50e6,num_send_frames=256,num_recv_frames=256
  clock_source: internal
  # The gains start low. Raise them in steps, while no capture warns of clipping.
  tx: {channel: 0, antenna: TX/RX, gain_db: 0}
  rx: {channel: 0, antenna: RX2, gain_db: 10}
