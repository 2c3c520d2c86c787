_target_: heartnet.datasets.manifest.read_manifest
root: null
normal: null  # the class that means healthy, where its name does not say so
encoding: null
path_column: null  # a name, or a number from 1, where the column has no usual name
label_column: null
subject_column: null
source_column: null
rate: null  # in hertz, for files that state none
pcm: null  # the layout of raw files, such as s16le
unlabelled: null  # a class for the rows without a label, which are otherwise left out
