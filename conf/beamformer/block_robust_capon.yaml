# For long recordings: the weights are formed once a block.
defaults:
  - robust_capon
  - _self_

refresh: 4096
