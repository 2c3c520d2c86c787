# @package _global_
defaults:
  - override /hydra/sweeper: optuna
hydra:
  sweeper:
    direction: maximize
    n_trials: 20
    n_jobs: 1
    sampler:
      seed: 0
    params:
      model.optimiser.learning_rate: tag(log, interval(0.01, 0.3))
      model.optimiser.l2: interval(0, 1)
      reduce.pca.components: range(20, 120, 10)
