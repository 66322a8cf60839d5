// A job is a kernel that does the same to each of many things. It is written once, as a loop over a Range: a CUDA
// thread gets every so-manyth thing, and a host thread a stretch of them.
#pragma once

#include "layout.h"
#include "platform.h"

// A loop over it ends because the stride is positive.
struct Range {
  i64 index, stop, stride;

  LT_INLINE i64 operator*() const { return index; }
  LT_INLINE void operator++() { index += stride; }
  LT_INLINE bool operator!=(const Range&) const { return index < stop; }
  LT_INLINE Range begin() const { return *this; }
  LT_INLINE Range end() const { return *this; }
};

#ifdef __CUDACC__

// A kernel's argument is read where it lies, and not copied. Pascal cards do not know the word.
#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ < 700
#define LT_IN_PLACE
#else
#define LT_IN_PLACE __grid_constant__
#endif

#define LT_JOB(name, Job)                                                                                           \
  extern "C" __global__ void __launch_bounds__(THREADS_PER_BLOCK)                                                   \
      lt_##name(const LT_IN_PLACE Parameters p, const LT_IN_PLACE Particles particles, const LT_IN_PLACE Job job) { \
    name(p, particles, job,                                                                                         \
         Range{i64(blockIdx.x) * blockDim.x + threadIdx.x, job.count, i64(gridDim.x) * blockDim.x});                \
  }

constexpr int WARP = 32;
constexpr u32 WHOLE_WARP = ~0u;

// Every lane must call it. The warp makes one atomic addition.
LT_INLINE void add_to_total(u64* total, u64 value) {
  LT_UNROLL for (int apart = WARP / 2; apart > 0; apart /= 2) value += __shfl_down_sync(WHOLE_WARP, value, apart);
  if (threadIdx.x % WARP == 0 && value != 0) atomicAdd(total, value);
}

#else

#define LT_JOB(name, Job)                                                                                           \
  extern "C" void lt_##name(const Parameters* p, const Particles* particles, const Job* job, i64 first, i64 stop) { \
    name(*p, *particles, *job, Range{first, stop, 1});                                                              \
  }

LT_INLINE void add_to_total(u64* total, u64 value) { fetch_add(total, value, true); }

#endif

// A thread's share of some exact sums, which do not depend on the order of their terms. See base/exact_sums.py.
template <int count>
struct Sums {
  i64 limbs[LIMBS][count] = {};

  LT_INLINE void add(int k, double value) {
    constexpr double ROUNDER = 0x1.8p52;  // added to a value below 2^51, it leaves the nearest integer in the low bits
    LT_UNROLL for (int limb = 0; limb < LIMBS; ++limb) {
      const double shifted = value + ROUNDER;
      limbs[limb][k] += bits_of(shifted) - bits_of(ROUNDER);
      value = (value - (shifted - ROUNDER)) * double(1ll << LIMB_BITS);
    }
  }

  LT_INLINE void flush(i64* totals) const {
    LT_KEEP_LOOP for (int k = 0; k < count * LIMBS; ++k) add_to_total((u64*)totals + k, limbs[k % LIMBS][k / LIMBS]);
  }
};

// To a sum that only some threads add to.
LT_INLINE void add_exactly(i64* limbs, double value) {
  Sums<1> sum;
  sum.add(0, value);
  LT_UNROLL for (int limb = 0; limb < LIMBS; ++limb) fetch_add((u64*)limbs + limb, sum.limbs[limb][0], true);
}

LT_INLINE double exact_total(const i64* limbs) {
  double total = 0;
  LT_UNROLL for (int limb = LIMBS - 1; limb >= 0; --limb) total = limbs[limb] + total / double(1ll << LIMB_BITS);
  return total;
}

// The first of `count` places at which `is_before` fails, or `count`. It must hold up to some place, and not after.
template <class Test>
LT_INLINE i64 partition_point(i64 count, Test is_before) {
  i64 first = 0;
  // Ends because the count halves.
  while (count > 1) {
    const i64 half = count / 2;
    first += is_before(first + half - 1) ? half : 0;
    count -= half;
  }
  return first + (count > 0 && is_before(first));
}
