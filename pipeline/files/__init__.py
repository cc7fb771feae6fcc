"""Reading and writing files: shipped paths, atomic writes, encodings, archives and other toolkits' lists."""
