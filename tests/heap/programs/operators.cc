// The C++ operators, under the preload with an arena of 8 MiB. Prints the heap that it found.
#include "forms.h"
#include "slabmalloc/heap.h"
#include "support/expect.h"

#include <cstdint>
#include <cstdlib>
#include <cstring>

#pragma weak slm_heap_stats
#pragma weak slm_heap_pool
#pragma weak slm_pool_usable_size

namespace
{

constexpr std::size_t mebibyte = 1 << 20;
const std::size_t sizes[] = {0, 1, 24, 2048, 5000, mebibyte};
const std::size_t impossible_sizes[] = {9 * mebibyte, SIZE_MAX / 2 + 1, SIZE_MAX - wide, SIZE_MAX};

int handler_calls;
void *reserve;

struct own_failure : std::bad_alloc {
};

slm_heap_usage usage()
{
    slm_heap_usage now;

    slm_heap_stats(&now);
    return now;
}

void allocates_and_frees(const form &pair)
{
    std::size_t before = usage().used_bytes;

    for (std::size_t size : sizes) {
        void *block = pair.allocate(size);
        std::size_t usable = slm_pool_usable_size(slm_heap_pool(), block);

        EXPECT(usable > 0 && usable >= size);
        EXPECT(reinterpret_cast<std::uintptr_t>(block) % (pair.aligned ? wide : 16) == 0);
        pair.release(std::memset(block, 7, size), size);
        pair.release(nullptr, size);
        EXPECT(usage().used_bytes == before);
    }
}

void survives_a_wrong_size(const form &pair)
{
    std::size_t before = usage().used_bytes;

    for (std::size_t size : sizes) {
        for (std::size_t claimed : sizes) {
            pair.release(pair.allocate(size), claimed);
            EXPECT(usage().used_bytes == before);
        }
    }
}

template <typename failure> void expect_failure(const form &pair, std::size_t size)
{
    try {
        EXPECT(pair.allocate(size) == nullptr && !pair.throws);
    } catch (const failure &) {
        EXPECT(pair.throws);
    }
}

void fails_without_a_handler(const form &pair)
{
    for (std::size_t size : impossible_sizes) {
        expect_failure<std::bad_alloc>(pair, size);
    }
}

void calls_the_handler_until_it_gives_up(const form &pair)
{
    handler_calls = 0;
    std::set_new_handler([] {
        if (++handler_calls == 3) {
            std::set_new_handler(nullptr);
        }
    });
    expect_failure<std::bad_alloc>(pair, impossible_sizes[0]);
    EXPECT(handler_calls == 3);
}

void succeeds_once_the_handler_makes_room(const form &pair)
{
    reserve = std::malloc(5 * mebibyte);
    std::set_new_handler([] {
        std::free(reserve);
        reserve = nullptr;
        std::set_new_handler(nullptr);
    });
    void *block = pair.allocate(5 * mebibyte);

    EXPECT(block != nullptr && reserve == nullptr && std::get_new_handler() == nullptr);
    pair.release(block, 5 * mebibyte);
}

// The nothrow forms must turn the handler's exception into a null pointer.
void lets_the_handler_throw(const form &pair)
{
    handler_calls = 0;
    std::set_new_handler([] {
        handler_calls++;
        throw own_failure();
    });
    expect_failure<own_failure>(pair, impossible_sizes[0]);
    EXPECT(handler_calls == 1);
    std::set_new_handler(nullptr);
}

} // namespace

int main()
{
    EXPECT(slm_heap_stats != nullptr);
    for (const form &pair : forms) {
        allocates_and_frees(pair);
        survives_a_wrong_size(pair);
        fails_without_a_handler(pair);
        calls_the_handler_until_it_gives_up(pair);
        succeeds_once_the_handler_makes_room(pair);
        lets_the_handler_throw(pair);
    }
    puts(usage().shared ? "shared" : "private");
}
