# A cable from TX to RX. The filters ring before its one path, at an SNR of 45 dB.
waveform: {sample_rate_hz: 125e6, fft_size: 1280, subcarriers: 1024, cyclic_prefix: 320}
observations: 4
scene: {snr_db: 45, targets: [{range_m: 0.6}], impairments: {filter_bandwidth: 0.9}}
