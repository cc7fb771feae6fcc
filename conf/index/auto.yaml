# Exact below 160k keys, IVFPQ above.
name: auto
