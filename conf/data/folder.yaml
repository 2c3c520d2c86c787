_target_: heartnet.datasets.folder.read_folder
root: null
normal: null  # the class that means healthy, where its name does not say so
subject_folders: false
