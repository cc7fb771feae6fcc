"""HTML, Markdown and ICU messages, taken apart into the text to translate and all that must stay."""
