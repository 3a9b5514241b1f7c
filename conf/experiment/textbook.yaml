# @package _global_
# The model of most fluid-antenna papers: ‖W‖² ≤ 1 and a noise of 1/ρ, where ρ is backend.snr_db.
# The array and the channels are yours to choose, as in data=rayleigh. See docs/model/system.md.
psll_target_db: null

array:
  coupling: false
  zones: [1, 1]

backend:
  precoder: mmse  # the paper's rzf is never scaled up, so it would leave power unused
  max_current_sq: null
  max_voltage_sq: null
  noise: fixed
  normalise: false
