# For long recordings: the weights are formed once a block.
defaults:
  - smi
  - _self_

refresh: 4096
