method: mean
size: null
members: 3  # that many seeds; or a list of experiment names or of quoted overrides
