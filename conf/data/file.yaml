# Your own channels: .npy, .npz, MATLAB, Octave, HDF5 or .pt. See docs/guides/channels.md.
source: file
path: null  # required
key: null  # the variable, if the file holds several; A+B for real and imaginary parts
axes: null  # such as [port,user,realization]; null infers what the shape settles
port_order: y_fastest  # n = i·Ny + j; or x_fastest, sionna, deepmimo
subcarrier: null  # for a subcarrier axis: an index from 0; all, each a realization; or joint, one mask for all
time: null  # for a time axis: an index from 0; all, each a realization; or sequence, the steps in order
users: null  # K, to group the file's users anew; null keeps the file's groups
drop_blocked: false  # leave out all-zero users and regroup the rest
shuffle_seed: null  # shuffle the users before grouping; null keeps file order
split: null  # [train, validation, test] counts in file order; null is the ratio 12:2:5
