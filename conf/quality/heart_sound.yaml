_target_: heartnet.quality.QualityCheck
segmenter:
  _target_: heartnet.segmentation.api.load_segmenter
  method: neural
heart_only: true
learn: false
poor_above: 0.7
