_target_: heartnet.datasets.synthetic.read_synthetic
preset: binary  # binary, all, or a paper's classes: svd_qrcp, wavelet_mlp, elm, hierarchical
subjects: null  # per class; null takes the preset's
seconds: null
seed: 0
