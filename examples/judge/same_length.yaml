_target_: same_length.SameLength
ratio: 1.0
