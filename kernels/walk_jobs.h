// The jobs that depend on a run's features, and so are compiled with its launcher.
#pragma once

#include "cloud.h"
#include "job_layout.h"
#include "jobs.h"
#include "release.h"

LT_JOB(release, Each)
LT_JOB(rebase, Each)
LT_JOB(complete, Completion)
LT_JOB(sum_cloud, Cloud)
