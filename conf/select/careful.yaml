# The candidates that are likeliest to be right, with a preference for real alternatives.
_target_: pipeline.selection.careful.Careful
enabled: true
diversity: 1.1
