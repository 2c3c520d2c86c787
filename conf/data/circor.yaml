_target_: heartnet.datasets.circor.read_circor
root: null
task: murmur  # murmur, murmur_binary, timing, outcome
patients: all  # all; seen or unseen by the pretrained models
