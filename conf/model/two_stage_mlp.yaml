defaults:
  - hierarchy
  - override /model@model: mlp
