"""Rating by reading: the labels, the blind sheet, their tables, and `stage=rate`."""
