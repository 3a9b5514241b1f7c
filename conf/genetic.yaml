# The two offline searches for a low-sidelobe mask. Their time grows with the generations.
psll_cga:
  generations: 5000
  population: 50  # virtual: a generation moves each port's probability by at most 1/population
  tournament: 32  # masks drawn in each generation

psll_iga:
  generations: 1000
  population: 128
  tournament: 2  # masks that compete to be a parent
  elite: 8  # best distinct masks, carried over unchanged
