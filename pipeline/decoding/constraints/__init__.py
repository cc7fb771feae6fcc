"""What a translation must hold: a typed prefix, and the source's literals."""
