"""A text's whole way: split, protect, decode, select, restore. Also calibrating, scoring and explaining."""
