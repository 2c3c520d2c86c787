_target_: heartnet.features.inter_beat.InterBeat
