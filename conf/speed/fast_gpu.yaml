# @package _global_
# For GPUs, which have no FastScan.
model:
  precision: float16
