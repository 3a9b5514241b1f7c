# The keys of search, for evaluate and reproduce.
search:
  moves: 32768  # on each channel
