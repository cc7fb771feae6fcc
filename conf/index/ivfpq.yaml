# The paper's index.
name: ivfpq
