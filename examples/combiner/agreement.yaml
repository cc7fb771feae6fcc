_target_: agreement.Agreement
most: 0.9
