_target_: heartnet.datasets.hls_cmds.read_hls_cmds
root: null
task: type  # type, binary
