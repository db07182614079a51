/* What we ask of gcc and clang beyond C11, and small arithmetic that every part needs. */
#ifndef SLM_OS_COMPILER_H
#define SLM_OS_COMPILER_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define SLM_LIKELY(x)   __builtin_expect(!!(x), 1)
#define SLM_UNLIKELY(x) __builtin_expect(!!(x), 0)
#define SLM_INLINE      static inline __attribute__((always_inline))
#define SLM_NOINLINE    __attribute__((noinline))
#define SLM_COLD        __attribute__((cold, noinline))
#define SLM_HIDDEN      __attribute__((visibility("hidden")))
#define SLM_PRINTF(f)   __attribute__((format(printf, f, (f) + 1)))
#define SLM_COUNT(a)    (sizeof(a) / sizeof((a)[0]))

/* For a plain word that another thread may use at the same time. They order nothing. */
#define SLM_LOAD(place)         __atomic_load_n(&(place), __ATOMIC_RELAXED)
#define SLM_STORE(place, value) __atomic_store_n(&(place), (value), __ATOMIC_RELAXED)

#define SLM_WORD_BITS  (8 * sizeof(uintptr_t))
#define SLM_CACHE_LINE 64U

/* Keeps the stores before it ahead of those after it, as a survivor sees them. A kill stops a
 * process between two instructions and the kernel then drains its stores, so only the compiler
 * has to be held back. */
SLM_INLINE void slm_order_stores(void)
{
    atomic_signal_fence(memory_order_seq_cst);
}

SLM_INLINE void slm_cpu_relax(void)
{
#if defined(__x86_64__) || defined(__i386__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ volatile("yield");
#endif
}

SLM_INLINE size_t slm_min(size_t a, size_t b)
{
    return a < b ? a : b;
}

SLM_INLINE size_t slm_max(size_t a, size_t b)
{
    return a > b ? a : b;
}

SLM_INLINE bool slm_is_power_of_two(size_t value)
{
    return value != 0 && (value & (value - 1)) == 0;
}

SLM_INLINE uintptr_t slm_align_up(uintptr_t value, uintptr_t alignment)
{
    return (value + alignment - 1) & ~(alignment - 1);
}

SLM_INLINE uintptr_t slm_align_down(uintptr_t value, uintptr_t alignment)
{
    return value & ~(alignment - 1);
}

/* The positions of the highest and the lowest set bit of a value that is not 0. */
SLM_INLINE unsigned slm_high_bit(uintptr_t value)
{
    return (unsigned)(SLM_WORD_BITS - 1) ^ (unsigned)__builtin_clzl(value);
}

SLM_INLINE unsigned slm_low_bit(uintptr_t value)
{
    return (unsigned)__builtin_ctzl(value);
}

#endif
