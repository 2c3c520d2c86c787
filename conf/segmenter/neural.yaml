_target_: heartnet.segmentation.api.load_segmenter
method: neural  # or the folder of one you fitted
