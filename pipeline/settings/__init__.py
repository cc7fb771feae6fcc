"""Frozen, validated settings. Nothing here imports torch, so mistakes are reported at once."""
