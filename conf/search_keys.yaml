# The keys of search, for evaluate and reproduce.
search:
  moves: 65536  # on each channel
