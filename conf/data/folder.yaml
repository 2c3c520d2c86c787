_target_: heartnet.datasets.folder.read_folder
root: null
normal: null  # the class that means healthy, where its name does not say so
subject_folders: false
pattern: null  # labels in the names, in place of class folders: {label}_{subject}_*
also: []  # further extensions to take, such as txt
rate: null  # in hertz, for files that state none
pcm: null  # the layout of raw files, such as s16le
