_target_: heartnet.features.dwt_energy.DwtEnergy
level: 2
windows: 32
decibels: true
max_cycles: 8
