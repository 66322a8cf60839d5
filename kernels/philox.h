// Philox4x32-10 and standard normals, without branches or library calls so that they vectorise.

struct Words {
  u32 a, b, c, d;
};

LT_INLINE Words philox(Words w, u32 key0, u32 key1) {
  LT_UNROLL for (int round = 0; round < 10; ++round) {
    const u64 first = u64(0xD2511F53u) * w.a, second = u64(0xCD9E8D57u) * w.c;
    w = {u32(second >> 32) ^ w.b ^ key0, u32(second), u32(first >> 32) ^ w.d ^ key1, u32(first)};
    key0 += 0x9E3779B9u, key1 += 0xBB67AE85u;
  }
  return w;
}

// The stream of a particle depends on the seed, its id and its own number of draws alone.
LT_INLINE Words random_words(u64 seed, u64 id, u64 draw, u32 block) {
  return philox({u32(id), u32(id >> 32), u32(draw), u32(draw >> 32) | block << 24}, u32(seed), u32(seed >> 32));
}

// For 0 < u <= 1: u = 2^e m with m near 1, and log m = 2 atanh((m - 1) / (m + 1)).
LT_INLINE float logarithm(float u) {
  const int exponent = (bits_of(u) - 0x3F3504F3) >> 23;
  const float m = float_from(bits_of(u) - exponent * (1 << 23));
  const float s = (m - 1) / (m + 1), z = s * s;
  const float series = madd(z, madd(z, madd(z, madd(z, 2.f / 9, 2.f / 7), 2.f / 5), 2.f / 3), 2.f);
  return madd(float(exponent), 0.69314718f, s * series);
}

struct NormalPair {
  float first, second;
};

// Box-Muller. The angle is split into the nearest quarter turn and a rest of at most 45 degrees.
LT_INLINE NormalPair normal_pair(u32 radial, u32 angular) {
  const float radius = sqrtf(-2 * logarithm((float(int(radial >> 1)) + 0.5f) * 0x1p-31f));
  const u32 quarter = (angular + (1u << 29)) >> 30;
  const float a = float(int(angular - (quarter << 30))) * (6.283185307f * 0x1p-32f), z = a * a;
  const float sine = a * madd(z, madd(z, madd(z, madd(z, 1.f / 362880, -1.f / 5040), 1.f / 120), -1.f / 6), 1.f);
  const float cosine = madd(z, madd(z, madd(z, madd(z, 1.f / 40320, -1.f / 720), 1.f / 24), -0.5f), 1.f);
  const float signed_radius = quarter & 2 ? -radius : radius;
  return {signed_radius * (quarter & 1 ? -sine : cosine), signed_radius * (quarter & 1 ? cosine : sine)};
}

struct Noise {
  VecF velocity, position, particle;  // the last for inertial particles only
};

LT_INLINE Noise draw_noise(u64 seed, u64 id, u64 draw) {
  const Words v = random_words(seed, id, draw, 0), w = random_words(seed, id, draw, 1);
  const NormalPair a = normal_pair(v.a, v.b), b = normal_pair(v.c, v.d), c = normal_pair(w.a, w.b);
  Noise noise = {{a.first, a.second, b.first}, {b.second, c.first, c.second}, {0, 0, 0}};
  if constexpr (LT_INERTIAL) {
    const Words last = random_words(seed, id, draw, 2);
    const NormalPair d = normal_pair(w.c, w.d);
    noise.particle = {d.first, d.second, normal_pair(last.a, last.b).first};
  }
  return noise;
}
