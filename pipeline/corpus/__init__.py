"""Text in, sentence pairs out: readers, checks and downloads."""
