# Your own corpus: set source_lang, target_lang, train, valid and test.
name: custom
