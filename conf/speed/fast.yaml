# @package _global_
# For CPUs. Results change a little: see docs/speed.md.
defaults:
  - override /index: fastscan
model:
  precision: int8
