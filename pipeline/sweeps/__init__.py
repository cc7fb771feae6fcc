"""Sweeps: a grid or Optuna's trials give jobs to a launcher."""
