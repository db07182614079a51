// A C++ plug-in for a C program.
#include "module.h"

#include <new>

static int handler_calls;

extern "C" EXPORTED void *plugin_new(size_t size)
{
    return operator new(size);
}

extern "C" EXPORTED void *plugin_new_aligned_to_256(size_t size)
{
    return operator new[](size, std::align_val_t(256), std::nothrow);
}

extern "C" EXPORTED void plugin_delete(void *block)
{
    operator delete(block);
}

extern "C" EXPORTED int plugin_handler_calls_before_bad_alloc(size_t size)
{
    std::set_new_handler([] {
        handler_calls++;
        std::set_new_handler(nullptr);
    });
    try {
        operator delete(operator new(size));
    } catch (const std::bad_alloc &) {
        return handler_calls;
    }
    return -1;
}
