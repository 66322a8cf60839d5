// The particles in flight: one in a CUDA thread's registers, or a batch in the host's cache.

enum Mode {
  WALKING,   // the partner leads the particle from cell to cell
  UNSPLIT,   // one sub-step in the present cell, whatever it crosses
  TRACKING,  // the window is over: the partner goes to the particle
  RESTING,   // between windows
  GONE       // escaped, deposited or lost; or the lane is empty
};

struct alignas(LANES > 1 ? 64 : 8) Lanes {
  Column<double> position, fluctuation;
  Column<double> partner, target;
  Column<double> velocity;  // of an inertial particle
  Column<double> mean;      // with the five below: the coefficients of the partner's cell
  Column<float> drift;
  float rate[LANES], sigma[LANES], window[LANES];
  Column<float> velocity_noise, position_noise, particle_noise;

  double clock[LANES], window_start[LANES], window_end[LANES];
  double duration[LANES];  // of this sub-step
  double fraction[LANES];  // of the way from the partner to the target
  double nearest[LANES];   // the least distance left so far in this final track
  double weight[LANES];    // mass, in the tallies' unit
  double residence[LANES];  // weight times the time of this sub-step
  double birth[LANES];
  double diameter[LANES], stokes[LANES], settling[LANES];
  i64 id[LANES], draws[LANES], index[LANES];
  i64 tally_row[LANES];  // its place among the tallies of cell 0
  float reach[LANES], slide_time[LANES];
  int cell[LANES], link[LANES], corner[LANES];  // corner: -1 if a plane gave the crossing
  int mode[LANES], stalls[LANES], substeps[LANES];  // the counts are of this window
  int clear[LANES];  // whether the planes settled the exit
};

LT_INLINE bool takes_time(const Lanes& s, int i) { return s.mode[i] <= UNSPLIT; }

LT_INLINE Vec read_vector(const double* array, i64 count, i64 index) {
  return {array[index], array[count + index], array[2 * count + index]};
}

LT_INLINE void write_vector(double* array, i64 count, i64 index, Vec v) {
  array[index] = v.x, array[count + index] = v.y, array[2 * count + index] = v.z;
}

// Nothing moves in an empty direction.
LT_INLINE Vec in_plane(const Parameters& p, Vec v) { return LT_FLAT ? transform(p.free, v) : v; }

LT_INLINE bool is_laminar(float rate) { return rate >= float(0.5 * LAMINAR_RATE); }
