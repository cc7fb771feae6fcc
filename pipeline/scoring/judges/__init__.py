"""Judges: a source and a candidate in, a score out, with no reference."""
