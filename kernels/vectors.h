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
LT_VECTOR choose(bool first, Vector<T> a, Vector<T> b) { return {first ? a.x : b.x, first ? a.y : b.y, first ? a.z : b.z}; }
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
