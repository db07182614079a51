#include "budgets.h"

#include "cli.h"
#include "escape.h"
#include "inspect/budget.h"
#include "os/size.h"
#include "os/system.h"
#include "pool/layout.h"

#include <string.h>
#include <unistd.h>

#define PRIVATE_MODE 0600U

size_t limit_from(const char *what, const char *text)
{
    bool is_percentage = strchr(text, '%') != NULL;
    size_t size = is_percentage ? 0 : cli_size(what, text);
    size_t least = slm_size_for_pages(1, slm_page_shift());
    const char *why = is_percentage ? slm_limit_parse(text, &size) : NULL;

    if (why != NULL) {
        cli_misuse("%s %s: %s", what, quoted(text).text, why);
    }
    if (size < least) {
        cli_misuse("%s is below the minimum of %s", what, slm_size_format(least).text);
    }
    return size;
}

bool budget_remove(const char *name)
{
    slm_text quiet = slm_text_in(NULL, 0);

    return slm_budget_remove(name, &quiet) == SLM_ZONE_OK;
}

static bool is_reachable(const slm_segment *segment)
{
    slm_text quiet = slm_text_in(NULL, 0);
    const slm_budget_table *table = slm_segment_attach(segment, true, &quiet);

    if (table != NULL) {
        slm_segment_detach(table);
    }
    return table != NULL;
}

static bool is_ours(const char *name, size_t size, slm_budget_info *info)
{
    return budget_exists(name, info) && info->segment.size == size && info->owner == geteuid();
}

int budget_create(const char *name, size_t size, unsigned mode, bool exclusive)
{
    char reason[CLI_REASON_SIZE];
    slm_text why = slm_text_in(reason, sizeof reason);
    slm_budget_info info;

    if (budget_exists(name, &info) && name[info.name_length] != '\0') {
        return cli_fail("budget %s: a name cannot end in @SIZE:NUMBER:KEY", quoted(name).text);
    }
    /* A file on a disk outlives its segment when the machine restarts. */
    if (!exclusive && is_ours(name, size, &info) && !is_reachable(&info.segment)) {
        budget_remove(name);
    }
    enum slm_zone_code code = slm_budget_create(name, size, mode != 0 ? mode : PRIVATE_MODE, &why);
    bool may_exist = code == SLM_ZONE_EXISTS && !exclusive;

    if (code == SLM_ZONE_OK || (may_exist && is_ours(name, size, &info))) {
        return EXIT_OK;
    }
    return cli_fail("budget %s: %s%s", quoted(name).text, reason,
                    may_exist ? ", and is not a budget of yours of that size" : "");
}
