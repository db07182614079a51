/* C++17: standard containers in a pool or zone, and std::pmr ones in a region. See
 * slm_allocator(3). */
#ifndef SLABMALLOC_ALLOCATOR_HPP
#define SLABMALLOC_ALLOCATOR_HPP

#include "region.h"
#include "zone.h"

#include <cerrno>
#include <functional>
#include <map>
#include <memory_resource>
#include <new>
#include <scoped_allocator>
#include <string>
#include <utility>
#include <vector>

#if defined(_GLIBCXX_USE_CXX11_ABI) && !_GLIBCXX_USE_CXX11_ABI
#error "the old libstdc++ ABI keeps empty strings in the program, where no other process finds them"
#endif

namespace slm
{

/* Holds the pool's lock for a scope. The thread can go on using slm::allocator, and can nest these.
 * It is exported so that all of a program's libraries agree on which locks a thread holds. */
class __attribute__((visibility("default"))) pool_lock
{
  public:
    explicit pool_lock(slm_pool *pool) noexcept
        : pool_(is_held(pool) ? nullptr : pool), outer_(innermost_),
          owner_died_(pool_ != nullptr && slm_pool_lock(pool_) == EOWNERDEAD)
    {
        innermost_ = this;
    }

    ~pool_lock()
    {
        innermost_ = outer_;
        if (pool_ != nullptr) {
            slm_pool_unlock(pool_);
        }
    }

    pool_lock(const pool_lock &) = delete;
    pool_lock &operator=(const pool_lock &) = delete;

    /* Whether the last holder died. The pool is sound, but its containers may be half-changed. */
    bool owner_died() const noexcept
    {
        return owner_died_;
    }

  private:
    static bool is_held(const slm_pool *pool) noexcept
    {
        const pool_lock *lock = innermost_;

        while (lock != nullptr && lock->pool_ != pool) {
            lock = lock->outer_;
        }
        return lock != nullptr;
    }

    static inline thread_local const pool_lock *innermost_ = nullptr;
    slm_pool *pool_; /* null if an outer one holds the lock */
    const pool_lock *outer_;
    bool owner_died_;
};

/* It holds only the pool's address, which for a zone is the same in every process. It has no
 * default and does not propagate, so a container's memory always comes from its own pool. */
template <class T> class allocator
{
  public:
    using value_type = T;

    allocator(slm_pool *pool) noexcept : pool_(pool)
    {
    }

    template <class U> allocator(const allocator<U> &other) noexcept : pool_(other.pool())
    {
    }

    [[nodiscard]] T *allocate(std::size_t count)
    {
        if (count > SIZE_MAX / sizeof(T)) {
            throw std::bad_array_new_length();
        }
        pool_lock lock(pool_);
        void *block = slm_pool_aligned_alloc_locked(pool_, alignof(T), count * sizeof(T));

        if (block == nullptr) {
            throw std::bad_alloc();
        }
        return static_cast<T *>(block);
    }

    void deallocate(T *block, std::size_t) noexcept
    {
        pool_lock lock(pool_);

        slm_pool_free_locked(pool_, block);
    }

    slm_pool *pool() const noexcept
    {
        return pool_;
    }

  private:
    slm_pool *pool_;
};

template <class T, class U> bool operator==(const allocator<T> &a, const allocator<U> &b) noexcept
{
    return a.pool() == b.pool();
}

template <class T, class U> bool operator!=(const allocator<T> &a, const allocator<U> &b) noexcept
{
    return !(a == b);
}

/* A container with this allocator hands its pool on to its elements. */
template <class T> using scoped_allocator = std::scoped_allocator_adaptor<allocator<T>>;

using string = std::basic_string<char, std::char_traits<char>, allocator<char>>;
template <class T> using vector = std::vector<T, scoped_allocator<T>>;
/* std::less<> finds a string key by a literal or a view, without making a string in the pool. */
template <class Key, class T, class Compare = std::less<>>
using map = std::map<Key, T, Compare, scoped_allocator<std::pair<const Key, T>>>;

/* The pool's root object, or null. */
template <class T> T *find_root(const slm_pool *pool) noexcept
{
    return static_cast<T *>(slm_pool_root(pool));
}

/* The root object, which the first caller constructs. Others never see it half-made. */
template <class T, class... Args> T &find_or_make_root(slm_pool *pool, Args &&...args)
{
    if (T *root = find_root<T>(pool)) {
        return *root;
    }
    pool_lock lock(pool);

    if (T *root = find_root<T>(pool)) {
        return *root;
    }
    scoped_allocator<T> source(pool);
    T *root = source.allocate(1);

    try {
        source.construct(root, std::forward<Args>(args)...);
    } catch (...) {
        source.deallocate(root, 1);
        throw;
    }
    slm_pool_set_root(pool, root);
    return *root;
}

/* Destroys and frees the root object, if there is one. */
template <class T> void destroy_root(slm_pool *pool)
{
    pool_lock lock(pool);

    if (T *root = find_root<T>(pool)) {
        slm_pool_set_root(pool, nullptr);
        root->~T();
        allocator<T>(pool).deallocate(root, 1);
    }
}

/* Serves std::pmr containers from a region, which stays the caller's to reset and destroy. */
class region_resource : public std::pmr::memory_resource
{
  public:
    explicit region_resource(slm_region *region) noexcept : region_(region)
    {
    }

    slm_region *region() const noexcept
    {
        return region_;
    }

  private:
    /* Freeing early searches the region's large allocations, which only a big block is worth. */
    static constexpr std::size_t least_freed_early = 64 << 10;

    void *do_allocate(std::size_t size, std::size_t alignment) override
    {
        void *memory = slm_region_aligned_alloc(region_, alignment, size);

        if (memory == nullptr) {
            throw std::bad_alloc();
        }
        return memory;
    }

    void do_deallocate(void *memory, std::size_t size, std::size_t) override
    {
        if (size >= least_freed_early) {
            slm_region_free(region_, memory);
        }
    }

    bool do_is_equal(const std::pmr::memory_resource &other) const noexcept override
    {
        return this == &other;
    }

    slm_region *region_;
};

} // namespace slm

#endif
