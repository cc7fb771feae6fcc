"""Subset retrieval: the text index, the pairs that are like a sentence, and their keys."""
