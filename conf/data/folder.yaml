_target_: heartnet.datasets.folder.read_folder
root: null
normal: null  # the name of the healthy class, if heartnet does not recognise it
subject_folders: null  # true for CLASS/SUBJECT/FILE; false if nobody was recorded twice; null looks at folders and names
pattern: null  # read labels from file names instead of class folders, such as {label}_{subject}_*
also: []  # more file extensions to read, such as txt
rate: null  # the sample rate in hertz, for files that do not state one
pcm: null  # the sample format of raw PCM files, such as s16le
unlabelled: null  # the class to give all recordings, if there are no class folders; null makes that an error
