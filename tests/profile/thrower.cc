// A plug-in that allocates in its constructor and while an exception is under way.
#include <stdexcept>
#include <string>
#include <vector>

namespace shop
{

template <typename Item> struct basket {
    __attribute__((noinline)) void grow(std::size_t count)
    {
        items = new Item[count];
    }

    Item *volatile items;
};

struct untidy {
    ~untidy()
    {
        std::vector<char> scratch(9000);
    }
};

static std::string greeting(5000, 'x');

} // namespace shop

extern "C" __attribute__((visibility("default"))) void throw_and_catch(std::size_t size)
{
    try {
        shop::untidy guard;

        throw std::runtime_error(std::string(size, 'y'));
    } catch (const std::runtime_error &) {
    }
}

extern "C" __attribute__((visibility("default"))) void hold(std::size_t size)
{
    static shop::basket<char> basket;

    basket.grow(size);
    basket.items[0] = 1;
}
