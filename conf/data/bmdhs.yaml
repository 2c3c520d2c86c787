_target_: heartnet.datasets.bmdhs.read_bmdhs
root: null
task: binary  # binary, AS, AR, MR, MS, combination, multilabel
min_patients: 5
