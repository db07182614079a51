"""Loads the core library with ctypes, uses it in threads, and closes it while they live."""
import _ctypes
import ctypes
import mmap
import os
import sys
import threading

POOL_SIZE = 1 << 20
THREADS = 4


def is_mapped(path):
    with open("/proc/self/maps", encoding="utf-8") as maps:
        return os.path.realpath(path) in maps.read()


def open_core(path):
    core = ctypes.CDLL(path)
    for function in core.slm_pool_init, core.slm_pool_alloc:
        function.argtypes = [ctypes.c_void_p, ctypes.c_size_t]
        function.restype = ctypes.c_void_p
    core.slm_pool_free.argtypes = [ctypes.c_void_p, ctypes.c_void_p]
    return core


def use_and_close(path):
    core = open_core(path)
    memory = mmap.mmap(-1, POOL_SIZE)
    pool = core.slm_pool_init(ctypes.addressof(ctypes.c_char.from_buffer(memory)), POOL_SIZE)
    barrier = threading.Barrier(THREADS + 1)
    results = []

    def work():
        for size in range(1, 5000, 50):
            block = core.slm_pool_alloc(pool, size)
            results.append(block is not None and core.slm_pool_free(pool, block) == 0)
        barrier.wait()
        barrier.wait()

    threads = [threading.Thread(target=work) for _ in range(THREADS)]
    for thread in threads:
        thread.start()
    barrier.wait()
    assert is_mapped(path)
    _ctypes.dlclose(core._handle)
    barrier.wait()
    for thread in threads:
        thread.join()
    assert len(results) == 100 * THREADS and all(results)

    # A fork handler that the library left behind would crash here.
    if os.fork() == 0:
        os._exit(0)
    assert os.wait()[1] == 0


def heap_in_use():
    process = ctypes.CDLL(None)
    if not hasattr(process, "slm_heap_pool"):
        return "glibc"
    zone = os.environ.get("SLABMALLOC_SHARED")
    return "shared" if zone and os.path.exists(zone) else "private"


for _ in range(3):
    use_and_close(sys.argv[1])
print(heap_in_use())
