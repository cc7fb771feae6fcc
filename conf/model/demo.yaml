# @package _global_
# The small models that come with the package.
model:
  path: package:demo/small-de-en
  pair: de-en
  key_width: 256
metrics:
  pll_model: package:demo/small-mlm-en
