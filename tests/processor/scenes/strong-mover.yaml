# A strong mover near the leak, of which the leak canceller leaves a trace in its zone.
observations: 320
frames_per_burst: 16
scene: {snr_db: 15, self_interference_db: 0, motion_period_s: 9, targets: [{range_m: 15, velocity_mps: 6}]}
