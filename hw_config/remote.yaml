# The radio that `usrp-isac serve` lends. As it stands, this suits a server with the loopback
# preset on this host. For a USRP, copy this file, and follow docs/remote.md.

waveform:                  # within the server's band; simplest is a copy of its own
  carrier_hz: 3 GHz
  sample_rate_hz: 100 MS/s

observations: 64
# calibration: cal.json    # from `usrp-isac calibrate` with this file; it stays on this side

radio:
  backend: remote
  endpoint: tcp://127.0.0.1:5600
  # keys: ~/keys/client    # from `usrp-isac keys`; any address but loopback needs them
  # These gains are the ones that are set. The server decides the channels and the antennas.
  tx: {gain_db: 0}         # at most the server's
  rx: {gain_db: 10}
