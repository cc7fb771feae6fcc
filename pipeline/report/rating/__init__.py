"""Rating by reading: labels, the blind sheet, and what the labels say of a list."""
