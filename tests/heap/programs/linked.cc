// As linked.c, but it never names malloc, which tempts a linker to drop the library.
#include <cstdio>
#include <new>

static char *volatile kept;

int main()
{
    for (int i = 0; i < 777; i++) {
        kept = new char[2000];
    }
    try {
        kept = new char[64 << 20];
        std::puts("64 MiB given");
    } catch (const std::bad_alloc &) {
        std::puts("64 MiB refused");
    }
}
