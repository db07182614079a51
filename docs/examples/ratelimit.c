/* Four processes share one quota of 100 requests a minute for each client.
 *
 *     cc ratelimit.c $(pkg-config --cflags --libs slabmalloc-core)
 */
#include <slabmalloc.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define WORKERS   4
#define REQUESTS  60 /* that each worker gets */
#define QUOTA     100
#define MINUTE_MS 60000

/* The first request starts the count, and the minute. */
static bool admit(slm_dict *dict, const char *client)
{
    slm_dict_write how = {.ttl_ms = MINUTE_MS};
    double zero = 0;
    double count = 0;

    return slm_dict_incr(dict, client, strlen(client), 1, &zero, &how, &count) == SLM_DICT_OK &&
           count <= QUOTA;
}

static void serve(slm_dict *dict)
{
    for (int i = 0; i < REQUESTS; i++) {
        const char *verdict = admit(dict, "alice") ? "served" : "refused";
        double zero = 0;

        slm_dict_incr(dict, verdict, strlen(verdict), 1, &zero, NULL, NULL);
    }
}

static void report(slm_dict *dict, const char *key)
{
    slm_dict_value value;
    slm_dict_status status = slm_dict_get(dict, key, strlen(key), &value, NULL, 0);

    if (status == SLM_DICT_OK) {
        printf("%s: %.0f\n", key, value.number);
    } else {
        printf("%s: %s\n", key, slm_dict_strerror(status));
    }
}

int main(void)
{
    slm_zone_error error;
    /* Programs that are not related would use slm_dict_create("limits", ...). */
    slm_dict *dict = slm_dict_anonymous("limits", 1 << 20, &error);

    if (dict == NULL) {
        fprintf(stderr, "%s\n", error.message);
        return 1;
    }
    for (int i = 0; i < WORKERS; i++) {
        if (fork() == 0) {
            serve(dict);
            _exit(0);
        }
    }
    while (wait(NULL) > 0) {
    }
    report(dict, "served");
    report(dict, "refused");
    slm_dict_close(dict);
    return 0;
}
