// Names neither malloc nor operator new: only libstdc++ allocates, on its behalf.
#include <cstdio>
#include <stdexcept>

int main()
{
    static char text[1900];
    alignas(std::runtime_error) static char room[sizeof(std::runtime_error)];

    std::snprintf(text, sizeof text, "%1800d", 0);
    for (int i = 0; i < 777; i++) {
        new (room) std::runtime_error(text);
    }
}
