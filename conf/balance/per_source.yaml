_target_: heartnet.selection.balancing.PerSource
