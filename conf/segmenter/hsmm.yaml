_target_: heartnet.segmentation.api.load_segmenter
method: hsmm
