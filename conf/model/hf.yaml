# @package _global_
# Any model that transformers can generate with: set model.path to a folder or hub id.
model:
  format: hf
tuned: null # the demo corpus's values were tuned for the demo model
