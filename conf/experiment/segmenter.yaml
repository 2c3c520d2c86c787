# @package _global_
# Cross-validates a segmenter on annotated cardiac states, by any recipe of fit-segmenter.
defaults:
  - /recipe: network
  - override /task: events
