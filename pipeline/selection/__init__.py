"""Pools of candidates in, lists out: checks and selectors."""
