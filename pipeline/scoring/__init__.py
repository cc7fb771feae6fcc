"""Scorers, and the roles that they serve in: metrics, judges and rerankers."""
