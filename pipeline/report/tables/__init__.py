"""The report's tables: their forms, those of metrics with their notes, and those beside published figures."""
