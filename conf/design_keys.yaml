# The keys of designed and adaptive, for design and reproduce.
min_spacing: 0.0  # wavelengths between active ports

designed:
  population: 16
  generations: 6  # at most: they end once two in a row add nothing
  moves: 3072  # of each annealing; time grows with all three

adaptive:
  trials: 30  # swaps tried on each channel: more gives more rate and takes longer
  switch_price: null  # bit/s/Hz that moving one port must gain over the last mask; null decides anew each time
