defaults:
  - cascade
  - override /model@model: mlp
