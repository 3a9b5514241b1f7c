# The keys of every command that reads channels. Defaults are the paper's.
defaults:
  - app
  - data: synthetic
  - _self_

seed: 0  # of the run; the channels have their own, data.seed
psll_target_db: -13.5  # null is no target
psll_target_kind: equal_amplitude  # or realized: the pattern with idle-port currents and element patterns
objective: sum_rate  # what is maximised and ranked; or min_rate, capacity, fama, or your own as {_target_:module.function}
metrics: {}  # further figures to report, each as +metrics.NAME._target_=module.function
csi_error_db: null  # power of the CSI error in the test, or of the pilots' noise, relative to the channel; null is none
threads: null  # null is all cores up to 8, or one for each job of a parallel launcher
cache_dir: null  # null is outputs/cache, or DIR/cache with hydra.run.dir=DIR

# What selector and precoder know in the test. By default they see all ports, at once and for free.
csi:
  pilot_rounds: null  # at each time step; a round observes M ports, and null sees all
  estimator: lmmse  # from the training channels' covariance; or ls, or your own as {_target_:module.function}
  coherence_symbols: null  # the length of a block, of which a round takes K symbols; gives the net rate
  delay_steps: 0  # time steps from the channel that the selector sees to the first use of its mask
  hold_steps: 1  # time steps for which a mask is used
  precoder_delay_steps: 0  # the age of the channel that the precoder sees; at most delay_steps
  in_training: null  # whether train learns and validates under these and csi_error_db; null is true for policy and your own methods

array:
  shape: [16, 16]
  aperture: [5.0, 2.5]  # wavelengths, edge to edge
  positions_file: null  # port coordinates in wavelengths, and zones, in place of the grid
  positions: null  # the same as a list, such as [[0,0],[0.3,0],[0,0.5]]
  active: 64
  zones: [8, 8]  # null is the finest tiling with equal quotas, and [1,1] is no zones
  port_zones: null  # each port's zone, such as [a,a,b], in place of zones
  coupling: true  # false leaves only each port's self-impedance
  idle_load: null  # ohms, as 50 or [50,-25], or short; null is open
  off_capacitance_pf: null  # of a switch that is off, in place of idle_load; needs frequency_hz
  switch_loss_db: 0.0  # insertion loss of a switch that is on
  loss_resistance: 1.0  # ohms
  impedance_file: null  # Touchstone, or a matrix; null is the induced-EMF model
  impedance_key: null
  frequency_hz: null  # the carrier, for impedance, pattern and coordinate files and for off_capacitance_pf
  passivity_tolerance: 0.05  # how far above 1 a singular value of the file's S-matrix may be, and be repaired
  pattern_file: null  # embedded element patterns; null is isotropic
  pattern_convention: null  # open_circuit or terminated
  pattern_phase_origin: array  # or port: each pattern's phase refers to its port's position, as PyAEDT exports it
  realized_drive: current  # or voltage
  main_lobe: nominal  # what no PSLL counts: the paper's ±1/D; first_null; half-widths [du,dv]; or a radius
  scan_deg: 0  # every PSLL is the worst within this cone of steering; [60,0] is the reach along x and along y

backend:
  precoder: rzf  # or mrt, zf, mmse, wmmse, maxmin, or your own as {_target_:module.function}
  wmmse_iterations: 48
  lambda_rzf: 0.1
  eta_current: 0.05
  eta_voltage: 0.02
  max_power: 1.0  # W, accepted; null switches any of these three budgets off
  max_current_sq: 0.03621  # A²
  max_voltage_sq: 443.4  # V²
  source_resistance: 50.0  # ohms
  snr_db: 10.0  # of one isolated port
  noise: median  # snr_db holds for each channel's median |h|²; or fixed: it holds for |h|² = 1
  normalise: true  # each user to unit mean power over the ports; false keeps path loss
