/* The cases of cxx_test.c: containers CASE. Each must leave its zone sound and empty. */
#include "slabmalloc/allocator.hpp"
#include "support/expect.h"

#include <csignal>
#include <cstring>
#include <sys/wait.h>

namespace
{

using table = slm::map<slm::string, slm::vector<slm::string>>;
using numbers = slm::vector<int>;

const char long_text[] = "too long to fit inside the string object itself";

slm_pool *new_pool()
{
    slm_zone *zone = slm_zone_create(nullptr, 1 << 20, nullptr, nullptr);

    EXPECT(zone != nullptr);
    return slm_zone_pool(zone);
}

bool lies_in(const slm_pool *pool, const void *memory)
{
    return uintptr_t(memory) - uintptr_t(pool) < 1 << 20;
}

template <class Error, class Action> bool throws(Action action)
{
    try {
        action();
    } catch (const Error &) {
        return true;
    }
    return false;
}

template <class Action> void start_child(Action action)
{
    pid_t child = fork();

    EXPECT(child >= 0);
    if (child == 0) {
        action();
        _exit(0);
    }
}

int child_status()
{
    int status = 0;

    EXPECT(wait(&status) > 0);
    return status;
}

void nested(slm_pool *pool)
{
    EXPECT(slm::find_root<table>(pool) == nullptr);
    start_child([&] {
        auto &row = slm::find_or_make_root<table>(pool)[slm::string(long_text, pool)];

        row.emplace_back(long_text);
        row.emplace_back("short");
        row.emplace_back();
    });
    EXPECT(child_status() == 0);
    auto &[key, row] = *slm::find_root<table>(pool)->find(long_text);

    EXPECT(lies_in(pool, key.data()) && row.size() == 3);
    EXPECT(row[0] == long_text && row[1] == "short" && row[2].empty());
    for (const slm::string &text : row) {
        EXPECT(lies_in(pool, text.data()));
    }
    slm::destroy_root<table>(pool);
    EXPECT(slm::find_root<table>(pool) == nullptr);
}

void two_pools(slm_pool *pool)
{
    slm_pool *other = new_pool();
    slm::pool_lock outer(pool);
    slm::pool_lock inner(other);
    slm::vector<slm::string> here(pool);
    slm::vector<slm::string> there(other);

    there.emplace_back(long_text);
    here = there;
    EXPECT(lies_in(pool, here.data()) && lies_in(pool, here[0].data()));
    here = std::move(there);
    here.push_back(slm::string(long_text, other));
    EXPECT(lies_in(pool, here.data()) && lies_in(pool, here[0].data()));
    EXPECT(lies_in(pool, here[1].data()) && here[1] == long_text);
}

void full(slm_pool *pool)
{
    numbers list(pool);

    EXPECT(throws<std::bad_alloc>([&] {
        for (slm::pool_lock lock(pool);;) {
            list.push_back(int(list.size()));
        }
    }));
    EXPECT(list.size() > 1000 && list.back() == int(list.size()) - 1);
    EXPECT(throws<std::bad_array_new_length>(
        [&] { (void)slm::allocator<int>(pool).allocate(SIZE_MAX / sizeof(int) + 2); }));
    EXPECT(throws<std::bad_alloc>([&] { slm::find_or_make_root<numbers>(pool, 1 << 20, 0); }));
    EXPECT(slm::find_root<numbers>(pool) == nullptr);
}

template <size_t Alignment> void aligned_to(slm_pool *pool)
{
    struct alignas(Alignment) item {
        char byte;
    };
    slm::allocator<item> source(pool);
    item *one = source.allocate(1);
    item *three = source.allocate(3);

    EXPECT(uintptr_t(one) % Alignment == 0 && uintptr_t(three) % Alignment == 0);
    source.deallocate(one, 1);
    source.deallocate(three, 3);
}

void aligned(slm_pool *pool)
{
    aligned_to<64>(pool);
    aligned_to<4096>(pool);
    aligned_to<32768>(pool);
}

void racing(slm_pool *pool)
{
    for (int child = 0; child < 4; child++) {
        start_child([&] {
            numbers &list = slm::find_or_make_root<numbers>(pool, 1, 0);

            for (int i = 0; i < 2000; i++) {
                slm::pool_lock lock(pool);

                list.push_back(list.back() + 1);
            }
        });
    }
    for (int child = 0; child < 4; child++) {
        EXPECT(child_status() == 0);
    }
    EXPECT(slm::find_root<numbers>(pool)->back() == 8000);
    slm::destroy_root<numbers>(pool);
}

void killed(slm_pool *pool)
{
    start_child([&] {
        slm::pool_lock lock(pool);

        raise(SIGKILL);
    });
    EXPECT(child_status() == SIGKILL);
    EXPECT(slm::pool_lock(pool).owner_died());
    EXPECT(!slm::pool_lock(pool).owner_died());
}

void region(slm_pool *pool)
{
    slm::region_resource resource(slm_region_create_in(pool, 0));
    {
        std::pmr::vector<std::pmr::string> texts(&resource);

        EXPECT(lies_in(pool, texts.emplace_back(long_text).data()));
        EXPECT(uintptr_t(resource.allocate(1, 256)) % 256 == 0);
        EXPECT(throws<std::bad_alloc>([&] { texts.reserve(1 << 20); }));
        /* Together these are more than the pool holds. */
        for (int i = 0; i < 100; i++) {
            EXPECT(lies_in(pool, std::pmr::string(100000, 'x', &resource).data()));
        }
        EXPECT(texts[0] == long_text);
    }
    slm_region_destroy(resource.region());
}

const struct {
    const char *name;
    void (*run)(slm_pool *pool);
} cases[] = {{"nested", nested}, {"two-pools", two_pools}, {"full", full},    {"aligned", aligned},
             {"racing", racing}, {"killed", killed},       {"region", region}};

} // namespace

int main(int argc, char **argv)
{
    for (const auto &each : cases) {
        if (argc == 2 && std::strcmp(argv[1], each.name) == 0) {
            slm_pool *pool = new_pool();

            each.run(pool);
            EXPECT(slm_pool_check(pool, nullptr, 0) == 0);
            EXPECT(slm_pool_free_bytes(pool) == slm_pool_capacity(pool));
            return 0;
        }
    }
    return 2;
}
