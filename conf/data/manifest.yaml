_target_: heartnet.datasets.manifest.read_manifest
root: null
normal: null  # the name of the healthy class, if heartnet does not recognise it
encoding: null
path_column: null  # the column's name or number (from 1), if heartnet does not recognise its header
label_column: null
subject_column: null  # none says that nobody was recorded twice
source_column: null
rate: null  # the sample rate in hertz, for files that do not state one
pcm: null  # the sample format of raw PCM files, such as s16le
unlabelled: null  # the class to give recordings without a label; null leaves them out
