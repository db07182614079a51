/* For linking with the archive: opens ./plugin.so with RTLD_DEEPBIND, has it free a
 * block, and keeps 777 of its blocks. The report at exit is the proof. */
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>

int main(void)
{
    void *plugin = dlopen("./plugin.so", RTLD_LAZY | RTLD_DEEPBIND);

    if (plugin == NULL) {
        return puts(dlerror());
    }
    void *(*allocate)(size_t, unsigned) = dlsym(plugin, "plugin_allocate");
    void (*release)(void *) = dlsym(plugin, "plugin_release");

    for (int i = 0; i < 777; i++) {
        allocate(2000, 0);
    }
    release(malloc(100));
    return 0;
}
