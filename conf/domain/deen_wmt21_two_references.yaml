# The WMT19 datastore, tested on newstest2021 with both references.
defaults:
  - deen_wmt19
  - _self_
name: deen_wmt21_two_references
test: sacrebleu:wmt21:A+B
