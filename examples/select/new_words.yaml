_target_: new_words.NewWords
bonus: 0.2
