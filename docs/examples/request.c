/* One region serves request after request. Nothing is freed singly, not even after an error.
 *
 *     cc request.c $(pkg-config --cflags --libs slabmalloc-core) */
#include <slabmalloc.h>
#include <stdio.h>
#include <string.h>

struct parameter {
    struct parameter *next;
    char *name;
    char *value;
};

static char *copy(slm_region *region, const char *text, size_t length)
{
    char *string = slm_region_alloc_unaligned(region, length + 1);

    if (string != NULL) {
        memcpy(string, text, length);
        string[length] = '\0';
    }
    return string;
}

static void log_request(void *query)
{
    printf("finished %s\n", (const char *)query);
}

static int serve(slm_region *region, const char *query)
{
    struct parameter *list = NULL;
    char *logged = copy(region, query, strlen(query));

    if (logged == NULL || slm_region_add_cleanup(region, log_request, logged) != 0) {
        return -1;
    }
    while (*query != '\0') {
        size_t length = strcspn(query, "&");
        struct parameter *parameter = slm_region_alloc(region, sizeof *parameter);
        char *name = copy(region, query, length);
        char *equals = name != NULL ? strchr(name, '=') : NULL;

        if (parameter == NULL || equals == NULL) {
            return -1;
        }
        *equals = '\0';
        *parameter = (struct parameter){list, name, equals + 1};
        list = parameter;
        query += length + (query[length] == '&');
    }
    for (; list != NULL; list = list->next) {
        printf("  %s = %s\n", list->name, list->value);
    }
    return 0;
}

int main(void)
{
    const char *queries[] = {"q=slab&page=2", "user=ada"};
    slm_region *region = slm_region_create(4096);
    int failed = region == NULL;

    for (size_t i = 0; i < 2 && !failed; i++) {
        failed = serve(region, queries[i]) != 0;
        slm_region_reset(region);
    }
    slm_region_destroy(region);
    return failed;
}
