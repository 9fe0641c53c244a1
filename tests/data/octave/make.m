% Writes the files beside it, in Octave: every value tells its own place.
save_header_format_string('# Created by Octave');
[k, n] = ndgrid(1:2, 1:5);
h = k + 10 * n + 1i;
f = zeros(3, 2, 5);
for m = 1:3
  f(m, :, :) = h + 100 * m;
  cells{m} = h + 100 * m;
  users(m).f = single(h + 100 * m);
  for r = 1:2
    links{m, r} = (h(r, :) + 100 * m).';
  end
end
scene.radio.uplink = h;
scene.radio.downlink = f;
scene.noise_dbm = -90;
scale = 2;
extras = {@(x) scale * x, 'text', 1:3, sparse(eye(2)), [], true, int8([1 2])};
save('text.mat', 'extras', 'h', 'cells', 'links', 'scene', 'users');
save('-v7', 'v7.mat', 'h', 'cells', 'links', 'scene', 'users');
save('-zip', 'zipped.mat', 'h', 'f');
save('-binary', 'binary.mat', 'h', 'f');
save('-hdf5', 'hdf5.mat', 'h');
save('-v4', 'v4.mat', 'h');
