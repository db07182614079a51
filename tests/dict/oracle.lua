-- Runs inside nginx, before it starts to serve: plays the calls in the file "script" on the
-- dictionary "dogs", and prints a line for each. nginx_test.c writes the script.
local ffi = require("ffi")

ffi.cdef([[
struct oracle_time { long seconds; unsigned long milliseconds; };
extern struct oracle_time *ngx_cached_time;
void _exit(int status);
]])

local dict = ngx.shared.dogs
local PATTERN_PERIOD, INITIAL = 251, 100

local pattern = {}
for i = 1, PATTERN_PERIOD do
    pattern[i] = string.char(i - 1)
end
pattern = table.concat(pattern):rep(600)

local function digest_add(digest, text)
    for i = 1, #text do
        digest = (digest * 257 + text:byte(i) + 1) % 1000003
    end
    return digest
end

local function decode_key(hex)
    return (hex:gsub("..", function(pair) return string.char(tonumber(pair, 16)) end))
end

local function decode_value(kind, number, length)
    if kind == "boolean" then
        return number ~= 0
    elseif kind == "number" then
        return number
    elseif kind == "string" then
        return pattern:sub(number + 1, number + length)
    end
end

local function show(value)
    if type(value) == "string" then
        return ("%d bytes %d"):format(#value, digest_add(0, value))
    end
    return type(value) == "number" and ("%.2f"):format(value) or tostring(value)
end

local function outcome_line(result)
    local forcible = result.forcible and 1 or 0

    if result.error then
        local words = result.error:find("nil values") and "bad value type" or result.error
        return ("%s, forcible %d"):format(words, forcible)
    end
    return ("%s, flags %d, stale %d, count %d, keys %d, forcible %d"):format(show(result.value),
        result.flags or 0, result.stale and 1 or 0, result.count or 0, result.digest or 0, forcible)
end

local function stored(_, failure, forcible)
    return { error = failure, forcible = forcible }
end

local function summed(sum, failure, forcible)
    return { value = sum, error = failure, forcible = forcible }
end

local function counted(count, failure)
    return { count = count or 0, error = failure }
end

local function fetched(value, flags, stale)
    if value == nil then
        return { error = flags or "not found" }
    end
    return { value = value, flags = flags, stale = stale }
end

local calls = {}

for _, name in ipairs({ "set", "safe_set", "add", "safe_add", "replace" }) do
    calls[name] = function(c) return stored(dict[name](dict, c.key, c.value, c.ttl, c.flags)) end
end
for _, name in ipairs({ "lpush", "rpush" }) do
    calls[name] = function(c) return counted(dict[name](dict, c.key, c.value)) end
end
for _, name in ipairs({ "get", "get_stale", "lpop", "rpop" }) do
    calls[name] = function(c) return fetched(dict[name](dict, c.key)) end
end

function calls.delete(c) return stored(dict:delete(c.key)) end
function calls.incr(c) return summed(dict:incr(c.key, c.value)) end
function calls.incr_init(c) return summed(dict:incr(c.key, c.value, INITIAL, c.ttl)) end
function calls.llen(c) return counted(dict:llen(c.key)) end
function calls.expire(c) return stored(dict:expire(c.key, c.ttl)) end
function calls.flush_all() return stored(dict:flush_all()) end
function calls.flush_expired(c) return counted(dict:flush_expired(c.limit)) end

function calls.ttl(c)
    local seconds, failure = dict:ttl(c.key)
    return counted(seconds and math.floor(seconds * 1000 + 0.5), failure)
end

function calls.get_keys(c)
    local keys = dict:get_keys(c.limit)
    return { count = #keys, digest = digest_add(0, table.concat(keys)) }
end

local function set_clock(milliseconds)
    ffi.C.ngx_cached_time.seconds = math.floor(milliseconds / 1000)
    ffi.C.ngx_cached_time.milliseconds = milliseconds % 1000
end

for text in io.lines("script") do
    local now, name, key, kind, number, length, flags, ttl, limit = text:match(("(%S+) "):rep(9))

    set_clock(tonumber(now))
    local result = calls[name]({
        key = decode_key(key),
        value = decode_value(kind, tonumber(number), tonumber(length)),
        flags = tonumber(flags),
        ttl = ttl == "0" and 0 or (ttl + 0.5) / 1000, -- it is cut back to milliseconds
        limit = tonumber(limit),
    })
    io.write(("%s-> %s, free %d of %d\n"):format(text, outcome_line(result), dict:free_space(),
        dict:capacity()))
end
io.flush()
ffi.C._exit(0)
