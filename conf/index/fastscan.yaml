# IVFPQ with 4-bit codes that a CPU scans with SIMD: quicker, and a little less exact.
_target_: pipeline.datastore.indexes.kinds.FastScan
