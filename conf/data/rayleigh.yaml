# Correlated Rayleigh or Rician fading at unit mean power. See docs/model/channels.md.
source: rayleigh
seed: 0  # of the channels alone
users: 16
split: [1200, 200, 500]  # train, validation and test counts
correlation: jakes  # or clarke, iid, block
rician_k_db: null  # the power of a line of sight over that of the scattering; null has none
los_angles_deg: null  # its [azimuth, elevation]; null draws a direction for each user
# For correlation: block.
block_mu_squared: 0.97  # the correlation of two ports in one block
block_sizes: null  # such as [8,5,3]; null fits them to the eigenvalues of block_reference
block_reference: jakes  # or clarke
block_threshold: null  # each eigenvalue above it gets a block; null is N/100, and at most 1
