_target_: heartnet.datasets.circor_physionet.read_circor_physionet
root: null  # the parent of the folders circor and physionet2016
task: murmur  # murmur, screening
patients: all  # of CirCor: all; seen or unseen by the pretrained models
