"""Functions of N-best lists and references."""
