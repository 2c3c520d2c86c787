_target_: heartnet.models.hmm.Hmm
topology: left_to_right  # left_to_right, circular
states: 8
iterations: 10
