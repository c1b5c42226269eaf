% Saves one small plant in the forms that people use. Run it in this folder: octave make_samples.m
% The octave_*.mat files here were saved by GNU Octave 7.3.0.
1;

function s = plant(k)
  s.A = [0 1 0; -16 * k, -0.4, 2; 0 0 -5];
  s.B = [0 0; 1 0; 0.5 3];
  s.C = [1 0 0.25];
  s.D = [0, 0.1 * k];
end

inputs = {'vref 1'; 'Pinj:8'};
outputs = {'flow'};
states = {'angle', 'speed', 'field'};
s = plant(1);
A = s.A; B = s.B; C = s.C; D = s.D;

save -v6 octave_v6.mat A B C D inputs outputs states
save -v7 octave_v7.mat A B C D inputs outputs states
save -v4 octave_v4.mat A B C D
save -v7 octave_bare.mat A B C
save -text octave_text.mat A B C D
save -hdf5 octave_hdf5.mat A B C D

Ts = 0.02;
save -v7 octave_discrete.mat A B C D Ts

a = A; b = B; c = C; d = D;
InputName = char(inputs); OutputName = 'flow';
save -v7 octave_lower_case_padded.mat a b c d InputName OutputName

sys = s; sys.InputName = inputs; sys.OutputName = outputs; sys.StateName = {''; ''; ''};
sys.E = []; sys.Ts = 0;
save -v7 octave_struct.mat sys

plants = [plant(1), plant(2), plant(3)];
[plants.name] = deal('light', 'medium', 'heavy');
save -v7 octave_struct_array.mat plants inputs outputs

plants = {plant(1), plant(2), plant(3)};
save -v7 octave_cell_of_structs.mat plants inputs outputs

points = [plants{:}];
A = {points.A}; D = {points.D};
save -v7 octave_cell_of_matrices.mat A B C D inputs outputs

A = cat(3, points.A); B = cat(3, points.B); C = cat(3, points.C); D = cat(3, points.D);
save -v7 octave_3d.mat A B C D inputs outputs

A = sparse(s.A); B = sparse(s.B); C = sparse(s.C); D = sparse(s.D);
save -v7 octave_sparse.mat A B C D inputs outputs

% The output as an algebraic variable, and each differential equation times its own constant.
T = diag([2 4 8]);
E = sparse(blkdiag(T, 0)); A = sparse([T * s.A, zeros(3, 1); s.C, -1]); B = [T * s.B; s.D]; C = [0 0 0 1];
states{4} = 'flow';
save -v7 octave_descriptor.mat E A B C inputs outputs states

% A stand-in for the Control System Toolbox's class, saved as Octave saves any object.
folder = tempname();
mkdir(fullfile(folder, '@ss'));
file = fopen(fullfile(folder, '@ss', 'ss.m'), 'w');
fputs(file, "function sys = ss(fields)\n  sys = class(fields, 'ss');\nend\n");
fclose(file);
addpath(folder);
sys = ss(s);
save -v7 octave_object.mat sys
