_target_: heartnet.selection.balancing.Weighted
within_sources: 1
source_size: 0.5
