/* Why a pool said "no memory", or is about to. */
#ifndef TOOLS_INSPECT_DIAGNOSIS_H
#define TOOLS_INSPECT_DIAGNOSIS_H

#include "inspect/survey.h"

typedef struct diagnosis {
    char text[768]; /* a few sentences, or empty if there is nothing to explain */
} diagnosis;

diagnosis diagnose(const survey *found);

#endif
