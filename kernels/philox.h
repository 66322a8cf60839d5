// Philox4x32-10 (Salmon et al., 2011) and standard normals, without branches or library calls so that they vectorise.
#pragma once

#include "layout.h"
#include "platform.h"
#include "vectors.h"

constexpr int PHILOX_ROUNDS = 10;  // the published default: three more than the statistical tests need
constexpr u32 PHILOX_MULTIPLIER_0 = 0xD2511F53u;
constexpr u32 PHILOX_MULTIPLIER_1 = 0xCD9E8D57u;
constexpr u32 PHILOX_KEY_STEP_0 = 0x9E3779B9u;
constexpr u32 PHILOX_KEY_STEP_1 = 0xBB67AE85u;

// W is one word, or on the host a register of them.
template <class W>
struct Words {
  W a, b, c, d;
};

struct ScalarProduct {
  static LT_INLINE void multiply(u32 factor, u32 word, u32& high, u32& low) {
    const u64 product = u64(factor) * word;
    high = u32(product >> 32);
    low = u32(product);
  }
};

template <class Product = ScalarProduct, class W>
LT_INLINE Words<W> philox(Words<W> w, u32 key0, u32 key1) {
  LT_UNROLL for (int round = 0; round < PHILOX_ROUNDS; ++round) {
    W high0, low0, high1, low1;
    Product::multiply(PHILOX_MULTIPLIER_0, w.a, high0, low0);
    Product::multiply(PHILOX_MULTIPLIER_1, w.c, high1, low1);
    w = {high1 ^ w.b ^ key0, low1, high0 ^ w.d ^ key1, low0};
    key0 += PHILOX_KEY_STEP_0;
    key1 += PHILOX_KEY_STEP_1;
  }
  return w;
}

// The stream of a particle depends on the seed, its id and its own number of draws alone.
LT_INLINE Words<u32> counter_of(u64 id, u64 draw) { return {u32(id), u32(id >> 32), u32(draw), u32(draw >> 32)}; }

// One draw may take several blocks of four words.
template <class Product = ScalarProduct, class W>
LT_INLINE Words<W> random_words(u64 seed, Words<W> counter, u32 block) {
  counter.d |= block << BLOCK_SHIFT;
  return philox<Product>(counter, u32(seed), u32(seed >> 32));
}

// For u > 0: u = 2^e m with m near 1, and log m = 2 atanh((m - 1) / (m + 1)).
LT_INLINE float logarithm(float u) {
  constexpr int ROOT_HALF = 0x3F3504F3;  // the bits of the least m
  const int exponent = (bits_of(u) - ROOT_HALF) >> SINGLE_MANTISSA_BITS;
  const float m = float_from(bits_of(u) - exponent * (1 << SINGLE_MANTISSA_BITS));
  const float s = (m - 1) / (m + 1);
  const float z = s * s;
  const float series = madd(z, madd(z, madd(z, madd(z, 2.f / 9, 2.f / 7), 2.f / 5), 2.f / 3), 2.f);
  return madd(float(exponent), LOG_2, s * series);
}

struct NormalPair {
  float first, second;
};

// Box-Muller. The angle is split into the nearest quarter turn and a rest of at most 45 degrees,
// for which the Taylor series of sine and cosine below reach single precision.
LT_INLINE NormalPair normal_pair(u32 radial, u32 angular) {
  constexpr u32 QUARTER_TURN = 1u << 30;
  const float radius = sqrtf(-2 * logarithm((float(int(radial >> 1)) + 0.5f) * 0x1p-31f));
  const u32 quarter = (angular + QUARTER_TURN / 2) / QUARTER_TURN;
  const float a = float(int(angular - quarter * QUARTER_TURN)) * float(2 * PI * 0x1p-32);
  const float z = a * a;
  const float sine = a * madd(z, madd(z, madd(z, madd(z, 1.f / 362880, -1.f / 5040), 1.f / 120), -1.f / 6), 1.f);
  const float cosine = madd(z, madd(z, madd(z, madd(z, 1.f / 40320, -1.f / 720), 1.f / 24), -0.5f), 1.f);
  const float signed_radius = quarter & 2 ? -radius : radius;
  return {signed_radius * (quarter & 1 ? -sine : cosine), signed_radius * (quarter & 1 ? cosine : sine)};
}

struct Noise {
  VecF velocity;  // of the fluid seen
  VecF position;
  VecF particle;  // of an inertial particle's own velocity
};

// The six normals of a tracer, from blocks 0 and 1.
LT_INLINE Noise tracer_noise(Words<u32> v, Words<u32> w) {
  const NormalPair a = normal_pair(v.a, v.b);
  const NormalPair b = normal_pair(v.c, v.d);
  const NormalPair c = normal_pair(w.a, w.b);
  return {{a.first, a.second, b.first}, {b.second, c.first, c.second}, {0, 0, 0}};
}

constexpr int NOISE_BLOCKS = LT_INERTIAL ? 3 : 2;
constexpr int WALL_BLOCK = 3;

// An inertial particle takes three more, from the rest of block 1 and from block 2.
LT_INLINE Noise noise_from(Words<u32> first, Words<u32> second, Words<u32> third) {
  Noise noise = tracer_noise(first, second);
  if constexpr (LT_INERTIAL) {
    const NormalPair d = normal_pair(second.c, second.d);
    noise.particle = {d.first, d.second, normal_pair(third.a, third.b).first};
  }
  return noise;
}

LT_INLINE Noise draw_noise(u64 seed, u64 id, u64 draw) {
  const Words<u32> counter = counter_of(id, draw);
  return noise_from(random_words(seed, counter, 0), random_words(seed, counter, 1), random_words(seed, counter, 2));
}
