// Three-vectors, and columns of them laid out so that a loop over lanes vectorises.

template <class T> struct Vector {
  T x, y, z;
};
typedef Vector<double> Vec;
typedef Vector<float> VecF;

#define LT_VECTOR template <class T> LT_INLINE Vector<T>
LT_VECTOR operator+(Vector<T> a, Vector<T> b) { return {a.x + b.x, a.y + b.y, a.z + b.z}; }
LT_VECTOR operator-(Vector<T> a, Vector<T> b) { return {a.x - b.x, a.y - b.y, a.z - b.z}; }
LT_VECTOR operator*(T s, Vector<T> a) { return {s * a.x, s * a.y, s * a.z}; }
LT_VECTOR cross(Vector<T> a, Vector<T> b) {
  return {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}
LT_VECTOR vector_at(const T* p) { return {p[0], p[1], p[2]}; }
LT_VECTOR fetch_vector(const T* p) { return {fetch(p[0]), fetch(p[1]), fetch(p[2])}; }
template <class T> LT_INLINE T dot(Vector<T> a, Vector<T> b) { return a.x * b.x + a.y * b.y + a.z * b.z; }

LT_INLINE double norm(Vec a) { return sqrt(dot(a, a)); }
LT_INLINE Vec unit(Vec a) { return (1 / greater(norm(a), 1e-300)) * a; }
LT_INLINE Vec widen(VecF a) { return {a.x, a.y, a.z}; }
LT_INLINE VecF narrow(Vec a) { return {float(a.x), float(a.y), float(a.z)}; }
LT_INLINE Vec transform(const double* matrix, Vec a) {
  return {dot(vector_at(matrix), a), dot(vector_at(matrix + 3), a), dot(vector_at(matrix + 6), a)};
}

template <class T> struct Column {
  T x[LANES], y[LANES], z[LANES];
  LT_INLINE Vector<T> operator[](int i) const { return {x[i], y[i], z[i]}; }
  LT_INLINE void set(int i, Vector<T> v) { x[i] = v.x, y[i] = v.y, z[i] = v.z; }
};

// One float for each plane of a cell: an AVX register, or else a short array.
#if defined(__AVX2__) && defined(__FMA__) && !defined(__CUDACC__) && LT_LANES > 1

typedef __m256 Slots;
LT_INLINE Slots fetch_slots(const float* p) { return _mm256_load_ps(p); }
LT_INLINE Slots all(float value) { return _mm256_set1_ps(value); }
LT_INLINE Slots madd(Slots a, Slots b, Slots c) { return _mm256_fmadd_ps(a, b, c); }
LT_INLINE Slots lesser(Slots a, Slots b) { return _mm256_min_ps(a, b); }
LT_INLINE Slots greater(Slots a, Slots b) { return _mm256_max_ps(a, b); }
LT_INLINE int at_least(Slots a, Slots b) { return _mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_NLT_UQ)); }
LT_INLINE float pick(Slots a, int slot) { return _mm256_permutevar8x32_ps(a, _mm256_set1_epi32(slot))[0]; }
LT_INLINE float least(Slots a) {
  __m128 half = _mm_min_ps(_mm256_castps256_ps128(a), _mm256_extractf128_ps(a, 1));
  half = _mm_min_ps(half, _mm_movehl_ps(half, half));
  return _mm_min_ss(half, _mm_movehdup_ps(half))[0];
}

#else

struct Slots {
  float v[SLOTS];
};
#define LT_EACH_SLOT LT_UNROLL for (int k = 0; k < SLOTS; ++k)
#define LT_SLOTWISE(signature, value) \
  LT_INLINE Slots signature {         \
    Slots r;                          \
    LT_EACH_SLOT r.v[k] = value;      \
    return r;                         \
  }
LT_SLOTWISE(all(float value), value)
LT_SLOTWISE(operator+(Slots a, Slots b), a.v[k] + b.v[k])
LT_SLOTWISE(operator-(Slots a, Slots b), a.v[k] - b.v[k])
LT_SLOTWISE(operator*(Slots a, Slots b), a.v[k] * b.v[k])
LT_SLOTWISE(operator/(Slots a, Slots b), a.v[k] / b.v[k])
LT_SLOTWISE(operator-(Slots a), -a.v[k])
LT_SLOTWISE(madd(Slots a, Slots b, Slots c), madd(a.v[k], b.v[k], c.v[k]))
LT_SLOTWISE(lesser(Slots a, Slots b), lesser(a.v[k], b.v[k]))
LT_SLOTWISE(greater(Slots a, Slots b), greater(a.v[k], b.v[k]))
#ifdef __CUDACC__
LT_INLINE Slots fetch_slots(const float* p) {
  const float4 a = __ldg((const float4*)p), b = __ldg((const float4*)p + 1);
  return {{a.x, a.y, a.z, a.w, b.x, b.y, b.z, b.w}};
}
#else
LT_SLOTWISE(fetch_slots(const float* p), p[k])
#endif
LT_INLINE int at_least(Slots a, Slots b) {
  int bits = 0;
  LT_EACH_SLOT bits |= !(a.v[k] < b.v[k]) << k;
  return bits;
}
// Selects, because an index would move the array out of a GPU's registers.
LT_INLINE float pick(Slots a, int slot) {
  float value = a.v[0];
  LT_EACH_SLOT value = k == slot ? a.v[k] : value;
  return value;
}
LT_INLINE float least(Slots a) {
  float value = a.v[0];
  LT_EACH_SLOT value = lesser(value, a.v[k]);
  return value;
}

#endif
