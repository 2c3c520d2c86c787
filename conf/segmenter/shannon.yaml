_target_: heartnet.segmentation.shannon.ShannonSegmenter
correct: true
threshold_scale: 0.8
rule: intervals  # the paper's; grid takes only the pulses that stand where one is due
