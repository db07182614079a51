/* A plug-in with thread-local storage. Under RTLD_DEEPBIND its calls reach glibc's allocator. */
#include "module.h"

#include <malloc.h>

EXPORTED size_t plugin_count_visit(void);
EXPORTED void *plugin_allocate(size_t size);
EXPORTED size_t plugin_bytes_in_use(void);

size_t plugin_count_visit(void)
{
    /* Too large for the loader's static reserve. */
    static _Thread_local volatile size_t visits[512];

    return ++visits[0];
}

void *plugin_allocate(size_t size)
{
    return malloc(size);
}

size_t plugin_bytes_in_use(void)
{
    struct mallinfo2 info = mallinfo2();

    return info.uordblks + info.hblkhd;
}
