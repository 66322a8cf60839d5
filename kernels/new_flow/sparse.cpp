// The steps of multigrid and of conjugate gradients, a row or an entry of a vector at a time. A null vector is zero.

#include "job_layout.h"
#include "jobs.h"
#include "layout.h"
#include "platform.h"

LT_INLINE double entry_at(const double* vector, i64 row) { return vector ? vector[row] : 0; }

LT_INLINE double row_times_vector(const Sparse& job, i64 row) {
  double sum = 0;
  for (i64 at : Range{fetch(job.first[row]), fetch(job.first[row + 1]), 1})
    sum = madd(fetch(job.entries[at]), job.vector[fetch(job.columns[at])], sum);
  return sum;
}

// base + factor vector
LT_INLINE void add_vector(const Parameters&, const Particles&, const Sparse& job, Range range) {
  for (i64 row : range)
    job.result[row] = entry_at(job.base, row) + job.factor * job.vector[row];
}

// base + factor matrix vector
LT_INLINE void add_product(const Parameters&, const Particles&, const Sparse& job, Range range) {
  for (i64 row : range)
    job.result[row] = entry_at(job.base, row) + job.factor * row_times_vector(job, row);
}

// One of Jacobi's sweeps, from `vector` towards the solution of matrix x = base.
LT_INLINE void relax(const Parameters&, const Particles&, const Sparse& job, Range range) {
  for (i64 row : range) {
    const double residual = job.base[row] - (job.vector ? row_times_vector(job, row) : 0);
    job.result[row] = entry_at(job.vector, row) + fetch(job.weights[row]) * residual;
  }
}

LT_JOB(add_vector, Sparse)
LT_JOB(add_product, Sparse)
LT_JOB(relax, Sparse)
