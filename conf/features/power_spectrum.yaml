_target_: heartnet.features.power_spectrum.PowerSpectrum
max_hz: 600
max_samples: 3
