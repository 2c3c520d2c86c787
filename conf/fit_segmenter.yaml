defaults:
  - data@sets.physionet2016: physionet2016
  - data@sets.circor: circor
  - recipe: neural
  - trainer: default
  - _self_

seed: 0
run_dir: ???
overwrite: false
