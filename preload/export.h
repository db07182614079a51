/* How the names of libc and C++ leave this library. */
#ifndef SLM_PRELOAD_EXPORT_H
#define SLM_PRELOAD_EXPORT_H

#define SLM_EXPORT __attribute__((visibility("default")))
#define SLM_HOT    __attribute__((aligned(64))) /* a fast path starts a cache line */

#if __has_attribute(copy)
#define SLM_ALIAS(name, target)                                                                    \
    extern __typeof__(target)(name) __attribute__((alias(#target), copy(target))) SLM_EXPORT
#else
#define SLM_ALIAS(name, target)                                                                    \
    extern __typeof__(target)(name) __attribute__((alias(#target))) SLM_EXPORT
#endif

#endif
