# Marian, FSMT, M2M-100 or NLLB: set model.path to a folder or hub id.
format: hf
