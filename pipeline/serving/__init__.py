"""`pknn serve`: a page and LibreTranslate's protocol, as a thin layer over `Translator`."""
