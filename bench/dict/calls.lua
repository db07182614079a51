-- Runs inside nginx, before it starts to serve: hands OpenResty's dictionary to calls.c.
local ffi = require("ffi")

ffi.cdef([[
void bench_dict_calls(void *zone, void *get, void *store, size_t size, size_t keys, size_t calls,
                      unsigned rounds, size_t workload_count);
void _exit(int status);
]])

local function setting(name)
    return tonumber(os.getenv("BENCH_" .. name))
end

local dict = ngx.shared.dogs

ffi.load(os.getenv("BENCH_MODULE")).bench_dict_calls(
    ffi.C.ngx_http_lua_ffi_shdict_udata_to_zone(dict[1]),
    ffi.cast("void *", ffi.C.ngx_http_lua_ffi_shdict_get),
    ffi.cast("void *", ffi.C.ngx_http_lua_ffi_shdict_store),
    dict:capacity(), setting("KEYS"), setting("CALLS"), setting("ROUNDS"), setting("WORKLOADS"))
ffi.C._exit(0)
