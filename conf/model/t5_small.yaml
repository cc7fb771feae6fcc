# @package _global_
# T5-small (Raffel et al., 2020): English into German, French or Romanian. It is a download of 240 MB.
defaults:
  - hf
model:
  path: google-t5/t5-small
  key_width: 512
