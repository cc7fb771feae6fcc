# The WMT19 datastore, tested on generaltest2022 with both references.
defaults:
  - deen_wmt19
  - _self_
name: deen_wmt22_two_references
test: sacrebleu:wmt22:A+B
