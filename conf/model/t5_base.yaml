# @package _global_
# T5-base (Raffel et al., 2020): English into German, French or Romanian. It is a download of 890 MB.
defaults:
  - hf
model:
  path: google-t5/t5-base
  key_width: 768
