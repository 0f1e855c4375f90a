# The paper's scene, with the interferers' directions drawn for each trial.
defaults:
  - paper
  - _self_

doas: random
