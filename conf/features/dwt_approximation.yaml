_target_: heartnet.features.dwt_approximation.DwtApproximation
interval: 2560
envelope_bins: 64
max_cycles: 4
