# 3GPP TR 38.901 V19.2 UMi, drawn by Sionna for the configured array. Needs the extra `sionna`.
source: sionna_umi
seed: 0  # of the channels alone
users: 16
split: [1200, 200, 500]  # train, validation and test counts
carrier_frequency_hz: 3.5e+9
indoor_probability: 0.0
element_pattern: isotropic  # of the base station's ports; or 3gpp
sum_in_sionna: false  # true has Sionna sum the rays at the ports: the same channels up to rounding, far slower
# A band: one mask serves all subcarriers.
subcarriers: 1
bandwidth_hz: null  # such as 100e6; the subcarriers are bandwidth_hz / subcarriers apart
# A sequence: data.split then counts whole sequences.
time_steps: 1
step_ms: null  # the time between two steps, such as 5
speed_kmh: null  # of every user, in a random horizontal direction, such as 3
