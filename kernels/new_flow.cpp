// The jobs that lay out a flow which replaces another, in the order of tracking/new_flow.py.

#include "cell_fit.h"
#include "coefficients.h"
#include "fluxes.h"
#include "gradients.h"
#include "job_layout.h"
#include "jobs.h"

LT_JOB(survey_flow, NewFlow)
LT_JOB(set_coefficients, NewFlow)
LT_JOB(weigh_sides, NewFlow)
LT_JOB(first_gradients, NewFlow)
LT_JOB(wall_gradients, NewFlow)
LT_JOB(borrow, NewFlow)
LT_JOB(repay, NewFlow)
LT_JOB(compare_sides, NewFlow)
LT_JOB(measure_errors, NewFlow)
LT_JOB(close_walls, NewFlow)
LT_JOB(fit_sloped, NewFlow)
LT_JOB(fit_curved, NewFlow)
