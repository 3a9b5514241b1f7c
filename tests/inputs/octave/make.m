% Writes the files beside it, which tests/inputs/test_octave.py reads. Run `octave make.m` in this folder.
% The header names no user and no machine.
save_header_format_string("# Created by Octave");

% [port, user, realization]. Each value tells its own place.
[port, user, realization] = ndgrid(1:12, 1:2, 1:3);
H = complex(port + 100 * user, realization - port / 4);
matrix = H(:, :, 1);
magnitude = real(matrix);
low = single(H);
cells = {H(:, :, 1), H(:, :, 2), H(:, :, 3)};
drops = struct("H", cells, "snr", {0, 10, 20});
link.inner.H = H;
link.name = "UMi";
% With more than ten cells, the order of their names is not the order of the cells.
many = num2cell(complex(port(:, 1, 1) * (1:12), 1), 1);
grid = squeeze(num2cell(H, 1));
ragged = {H(:, :, 1), H(:, 1, 2)};
counts = int16([1 2 3; 4 5 6]);
% None of these is an array of numbers that could be read.
note = "# name: not a variable";
flags = true(12, 2);
steps = 1:24;
nothing = [];
thin = sparse(eye(2));
unit = eye(2);
rule = @(x) x + 1;

names = {"note", "flags", "steps", "nothing", "thin", "unit", "H", "matrix", "magnitude", "cells", ...
         "drops", "link", "many", "grid", "ragged", "counts"};
save("-text", "text.mat", "rule", "low", names{:});
save("-v7", "v7.mat", "low", names{:});
save("-hdf5", "hdf5.mat", names{:});  % Octave 7.3 cannot write complex singles to HDF5
save("-binary", "binary.mat", "H");
save("-text", "-zip", "zipped.mat", "H");
save("-v4", "v4.mat", "matrix");
