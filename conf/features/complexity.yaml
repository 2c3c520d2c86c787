_target_: heartnet.features.complexity.Complexity
