# @package _global_
# Any model that transformers can generate with: set model.path to a folder or hub id.
model:
  format: hf
