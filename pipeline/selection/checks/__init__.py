"""Checks name what is wrong with a candidate. They never change it."""
