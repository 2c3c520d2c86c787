_target_: heartnet.selection.balancing.Weighted
within_sources: 0
source_size: 1
