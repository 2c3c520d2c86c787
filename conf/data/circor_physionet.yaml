_target_: heartnet.datasets.circor_physionet.read_circor_physionet
root: null  # the folder that holds circor and physionet2016
task: murmur  # murmur, screening
