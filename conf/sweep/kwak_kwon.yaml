# @package _global_
hydra:
  sweeper:
    params:
      experiment: elm
      model: elm,mlp_scg,svm
      segmenter.correct: true,false
