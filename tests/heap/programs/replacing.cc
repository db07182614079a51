// Replaces only the basic operators, with ones whose blocks malloc would not know. The standard
// has every other form forward to them. Prints the heap that it found.
#include "forms.h"
#include "slabmalloc/heap.h"
#include "support/expect.h"

#include <cstdint>
#include <cstdlib>

#pragma weak slm_heap_stats

namespace
{

constexpr std::size_t refused_size = 12345;

struct tally {
    std::size_t news;
    std::size_t deletes;
} plain, aligned;

void *take(tally &calls, std::size_t size, std::size_t header)
{
    if (size == refused_size) {
        throw std::bad_alloc();
    }
    calls.news++;
    return static_cast<char *>(aligned_alloc(header, header + size)) + header;
}

void give(tally &calls, void *block, std::size_t header)
{
    calls.deletes++;
    std::free(static_cast<char *>(block) - header);
}

void forwards(const form &pair)
{
    const tally &calls = pair.aligned ? aligned : plain;
    tally before = calls;

    pair.release(pair.allocate(100), 100);
    EXPECT_MSG(calls.news == before.news + 1 && calls.deletes == before.deletes + 1, "form %td",
               &pair - forms);
    if (!pair.throws) {
        EXPECT(pair.allocate(refused_size) == nullptr);
    }
}

} // namespace

void *operator new(std::size_t size)
{
    return take(plain, size, 16);
}

void operator delete(void *block) noexcept
{
    give(plain, block, 16);
}

void *operator new(std::size_t size, std::align_val_t alignment)
{
    return take(aligned, size, static_cast<std::size_t>(alignment));
}

void operator delete(void *block, std::align_val_t alignment) noexcept
{
    give(aligned, block, static_cast<std::size_t>(alignment));
}

int main()
{
    slm_heap_usage usage;

    for (const form &pair : forms) {
        forwards(pair);
    }
    if (slm_heap_stats == nullptr) {
        puts("glibc");
        return 0;
    }
    slm_heap_stats(&usage);
    puts(usage.shared ? "shared" : "private");
}
