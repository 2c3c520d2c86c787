_target_: heartnet.features.waveforms.Cycles
seconds: 1.5
max_rows: 64
