_target_: word_f1.WordF1
letters: 4
