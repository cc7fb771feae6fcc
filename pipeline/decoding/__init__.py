"""Perturbations, the next-token distribution and the searches that use it."""
