# The paper's UMi-inspired model. See docs/model/channels.md. Pairs of angles are [azimuth, elevation].
source: synthetic
seed: 2026  # of the channels alone
split: [1200, 200, 500]  # train, validation and test counts
users: 16
distance_m: [50.0, 150.0]
carrier_ghz: 3.5
clusters: 5
rays: 12
codebook: [50, 25]  # direction cosines along u and v; the visible points are used
# Fitted by scripts/calibrate.py.
sector_deg: [16.8, 11.7]  # users lie within ± these
cluster_spread_deg: [32.2, 17.0]  # standard deviations
ray_spread_deg: [4.6, 13.4]
rician_k_db: 11.9
# Not fitted. Pairs are [line of sight, none].
rician_k_std_db: 5.0
los_distances_m: [18.0, 36.0]  # d₁ and d₂ of the line-of-sight probability
path_loss_exponents: [2.1, 3.19]
shadowing_db: [4.0, 8.2]
cluster_decay_db: 3.0  # from one cluster to the next
cluster_shadowing_db: 3.0
blockage_probability: 0.15  # for each cluster
blockage_db: 15.0
