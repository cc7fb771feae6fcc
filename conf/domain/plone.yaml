# @package _global_
# The demo: Plone's interface text, read from the installed plone.app.locales.
domain:
  name: demo
  source_lang: de
  target_lang: en
  train: plone:train
  valid: plone:valid
  test: plone:test
  expected_keys: 30000
tuned: package:demo/tuned.yaml
