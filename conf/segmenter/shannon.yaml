_target_: heartnet.segmentation.shannon.ShannonSegmenter
correct: true
threshold_scale: 0.8
