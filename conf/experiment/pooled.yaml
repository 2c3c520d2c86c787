# @package _global_
# For the stethoscopes that it is trained on: an ensemble whose members may all use the stethoscope as a clue.
defaults:
  - override /ensemble: pooled
