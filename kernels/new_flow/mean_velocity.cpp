// The jobs that come before the fit of a new flow's mean velocity.

#include "job_layout.h"
#include "jobs.h"
#include "new_flow/fluxes.h"
#include "new_flow/gradients.h"

LT_JOB(weigh_sides, NewFlow)
LT_JOB(first_gradients, NewFlow)
LT_JOB(wall_gradients, NewFlow)
LT_JOB(borrow, NewFlow)
LT_JOB(repay, NewFlow)
LT_JOB(add_spin, NewFlow)
LT_JOB(compare_sides, NewFlow)
LT_JOB(measure_errors, NewFlow)
LT_JOB(measure_speeds, NewFlow)
LT_JOB(judge_walls, NewFlow)
LT_JOB(close_walls, NewFlow)
