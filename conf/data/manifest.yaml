_target_: heartnet.datasets.manifest.read_manifest
root: null
normal: null  # the class that means healthy, where its name does not say so
encoding: null
