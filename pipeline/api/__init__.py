"""The Python API: `Translator` and its memory, as a surface over `translation`."""
