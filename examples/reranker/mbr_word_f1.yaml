mbr_word_f1:
  _target_: word_f1.WordF1
  mbr: true
  letters: 4
