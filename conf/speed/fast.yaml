# @package _global_
# For CPUs. Results change a little: see docs/results.md.
defaults:
  - override /index: fastscan
model:
  precision: int8
