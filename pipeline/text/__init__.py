"""Strings in, strings out, with no model: cleaning, literals, sentences and markup."""
