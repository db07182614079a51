/* A budget's figures, in each of the forms that `stat` has. */
#ifndef TOOLS_REPORT_BUDGET_H
#define TOOLS_REPORT_BUDGET_H

#include "inspect/budget.h"

#include <stdio.h>

void budget_put_text(FILE *out, const budget_survey *budget);
void budget_put_json(FILE *out, const budget_survey *budget);
void budget_put_metrics(FILE *out, const budget_survey *budget);

/* The same for the processes alone. A shared heap's forked children are shown with these. */
void shares_put_text(FILE *out, const char *heading, const slm_budget_usage *usage);
void shares_put_json(FILE *out, const slm_budget_usage *usage);
/* The metrics are named slabmalloc_PREFIX..., and each has the label `label`="`name`". */
void shares_put_metrics(FILE *out, const char *prefix, const char *label, const char *name,
                        const slm_budget_usage *usage);

#endif
