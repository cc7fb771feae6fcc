# @package _global_
# New text's method. It comes first in a command, so a method that the command or one of its presets names replaces it.
defaults:
  - override /method: recommended
