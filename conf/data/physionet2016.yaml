_target_: heartnet.datasets.physionet2016.read_physionet2016
root: null
task: binary  # binary, diagnosis
withdrawn: false
