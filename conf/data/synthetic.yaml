_target_: heartnet.datasets.synthetic.read_synthetic
preset: binary  # binary, all, patients, or a paper's classes: svd_qrcp, wavelet_mlp, elm, hierarchical
subjects: null  # per class; null uses the preset's number
seconds: null
seed: 0
