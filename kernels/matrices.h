// 3 x 3 matrices, by rows.
#pragma once

#include "platform.h"
#include "vectors.h"

template <class T>
struct Matrix {
  Vector<T> x, y, z;
};
typedef Matrix<double> Mat;

template <class T>
LT_INLINE Matrix<T> operator+(const Matrix<T>& a, const Matrix<T>& b) {
  return {a.x + b.x, a.y + b.y, a.z + b.z};
}

template <class T>
LT_INLINE Matrix<T> operator-(const Matrix<T>& a, const Matrix<T>& b) {
  return {a.x - b.x, a.y - b.y, a.z - b.z};
}

template <class T>
LT_INLINE Matrix<T> operator*(T scale, const Matrix<T>& a) {
  return {scale * a.x, scale * a.y, scale * a.z};
}

template <class T>
LT_INLINE Vector<T> operator*(const Matrix<T>& a, Vector<T> column) {
  return {dot(a.x, column), dot(a.y, column), dot(a.z, column)};
}

template <class T>
LT_INLINE Vector<T> operator*(Vector<T> row, const Matrix<T>& a) {
  return row.x * a.x + row.y * a.y + row.z * a.z;
}

template <class T>
LT_INLINE Matrix<T> operator*(const Matrix<T>& a, const Matrix<T>& b) {
  return {a.x * b, a.y * b, a.z * b};
}

template <class T>
LT_INLINE Matrix<T> outer(Vector<T> column, Vector<T> row) {
  return {column.x * row, column.y * row, column.z * row};
}

template <class T>
LT_INLINE Vector<T> row_of(const Matrix<T>& a, int k) {
  return k == 0 ? a.x : k == 1 ? a.y : a.z;
}

template <class T>
LT_INLINE T trace(const Matrix<T>& a) {
  return a.x.x + a.y.y + a.z.z;
}

template <class T>
LT_INLINE T sum_of_squares(const Matrix<T>& a) {
  return dot(a.x, a.x) + dot(a.y, a.y) + dot(a.z, a.z);
}

template <class T>
LT_INLINE Matrix<T> transposed(const Matrix<T>& a) {
  return {{a.x.x, a.y.x, a.z.x}, {a.x.y, a.y.y, a.z.y}, {a.x.z, a.y.z, a.z.z}};
}

LT_INLINE Mat matrix_at(const double* values) {
  return {vector_at(values), vector_at(values + 3), vector_at(values + 6)};
}

template <class To>
LT_INLINE void put_vector(To* values, Vec v) {
  values[0] = To(v.x);
  values[1] = To(v.y);
  values[2] = To(v.z);
}

template <class To>
LT_INLINE void put_matrix(To* values, const Mat& a) {
  put_vector(values, a.x);
  put_vector(values + 3, a.y);
  put_vector(values + 6, a.z);
}
