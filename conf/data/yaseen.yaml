_target_: heartnet.datasets.yaseen.read_yaseen
root: null
