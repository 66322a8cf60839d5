// The fit of degree 1. Each degree is slow to compile, and a run needs only one.

#include "job_layout.h"
#include "jobs.h"
#include "layout.h"
#include "new_flow/cell_fit.h"
#include "platform.h"

LT_INLINE void fit_sloped(const Parameters& p, const Particles&, const NewFlow& job, Range range) {
  fit_cells<1, Sloped>(p, job, range);
}

LT_JOB(fit_sloped, NewFlow)
