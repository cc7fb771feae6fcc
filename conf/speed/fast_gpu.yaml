# @package _global_
# For GPUs, which have no FastScan.
model:
  precision: half # bfloat16 for a model that is stored in it, and otherwise float16
