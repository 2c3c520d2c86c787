defaults:
  - data@sets.physionet2016: physionet2016
  - data@sets.circor: circor
  - data: null  # one dataset, in place of the sets
  - recipe: neural
  - trainer: default
  - _self_

seed: 0
run_dir: ???
overwrite: false
