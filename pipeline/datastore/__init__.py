"""Decoder states as keys, target tokens as values, and the search over them."""
