// Three-vectors, and columns of them laid out so that a loop over lanes vectorises.
#pragma once

#include "platform.h"

template <class T>
struct Vector {
  T x, y, z;
};
typedef Vector<double> Vec;
typedef Vector<float> VecF;

template <class T>
LT_INLINE Vector<T> operator+(Vector<T> a, Vector<T> b) {
  return {a.x + b.x, a.y + b.y, a.z + b.z};
}

template <class T>
LT_INLINE Vector<T> operator-(Vector<T> a, Vector<T> b) {
  return {a.x - b.x, a.y - b.y, a.z - b.z};
}

template <class T>
LT_INLINE Vector<T> operator*(T scale, Vector<T> a) {
  return {scale * a.x, scale * a.y, scale * a.z};
}

template <class T>
LT_INLINE Vector<T> by_parts(Vector<T> a, Vector<T> b) {
  return {a.x * b.x, a.y * b.y, a.z * b.z};
}

template <class T>
LT_INLINE T dot(Vector<T> a, Vector<T> b) {
  return a.x * b.x + a.y * b.y + a.z * b.z;
}

template <class T>
LT_INLINE Vector<T> cross(Vector<T> a, Vector<T> b) {
  return {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

// By component, which the host's compiler turns into blends.
template <class T>
LT_INLINE Vector<T> choose(bool first, Vector<T> a, Vector<T> b) {
  return {first ? a.x : b.x, first ? a.y : b.y, first ? a.z : b.z};
}

template <class T>
LT_INLINE Vector<T> blend(bool first, Vector<T> a, Vector<T> b) {
  return {blend(first, a.x, b.x), blend(first, a.y, b.y), blend(first, a.z, b.z)};
}

template <class T>
LT_INLINE Vector<T> vector_at(const T* values) {
  return {values[0], values[1], values[2]};
}

template <class T>
LT_INLINE Vector<T> fetch_vector(const T* read_only) {
  return {fetch(read_only[0]), fetch(read_only[1]), fetch(read_only[2])};
}

template <class T>
LT_INLINE T component(Vector<T> a, int k) {
  return k == 0 ? a.x : k == 1 ? a.y : a.z;
}

template <class To, class From>
LT_INLINE To convert(From a) {
  if constexpr (sizeof(To) < sizeof(From)) return narrow(a);
  if constexpr (sizeof(To) > sizeof(From)) return widen(a);
  return a;
}

template <class To, class From>
LT_INLINE Vector<To> convert(Vector<From> a) {
  return {convert<To>(a.x), convert<To>(a.y), convert<To>(a.z)};
}

LT_INLINE double norm(Vec a) { return sqrt(dot(a, a)); }
LT_INLINE Vec unit(Vec a) { return (1 / greater(norm(a), TINY)) * a; }
LT_INLINE Vec widen(VecF a) { return convert<double>(a); }
LT_INLINE VecF narrow(Vec a) { return convert<float>(a); }

// The matrix is stored by rows.
LT_INLINE Vec transform(const double* matrix, Vec a) {
  return {dot(vector_at(matrix), a), dot(vector_at(matrix + 3), a), dot(vector_at(matrix + 6), a)};
}

template <class T>
struct Column {
  T x[LANES], y[LANES], z[LANES];

  LT_INLINE Vector<T> operator[](int i) const { return {x[i], y[i], z[i]}; }

  LT_INLINE void set(int i, Vector<T> v) {
    x[i] = v.x;
    y[i] = v.y;
    z[i] = v.z;
  }
};
