# The keys of designed and adaptive, for design and reproduce.
min_spacing: 0.0  # wavelengths between active ports

designed:  # time grows with all three
  population: 8
  generations: 8  # at most: they end once three in a row add nothing
  moves: 1024  # after a splice; the other annealings take 1 to 6 times as many

adaptive:
  trials: 30  # swaps tried on each channel: more gives more rate and takes longer
  switch_price: null  # bit/s/Hz that moving one port must gain over the last mask; null decides anew each time
