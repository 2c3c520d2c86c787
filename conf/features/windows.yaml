_target_: heartnet.features.waveforms.Windows
seconds: 2.5
max_rows: 64
