"""fairseq's checkpoints, and the engine that runs fairseq itself."""
