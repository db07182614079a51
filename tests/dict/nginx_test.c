/* The same calls to us and to a real OpenResty must give the same answers and the same free space.
 * A call on which we mean to differ is taken back, and left out of OpenResty's script. */
#include "dict/ops.h"
#include "support/run.h"

#include <criterion/criterion.h>
#include <inttypes.h>
#include <stdlib.h>

#define SERVERS TEST_BUILD_DIR "/servers"
#define MODULES SERVERS "/usr/lib/nginx/modules"

typedef struct comparison {
    slm_dict *dict;
    snapshot before;
    char folder[32];
    FILE *script;
    FILE *answers;
    char *answer_text;
    size_t answer_size;
    size_t played;
    size_t forcible;
    size_t refused;
} comparison;

static FILE *create_in(const char *folder, const char *name)
{
    char path[64];

    (void)snprintf(path, sizeof path, "%s/%s", folder, name);
    FILE *file = fopen(path, "w");

    cr_assert_not_null(file);
    return file;
}

static void begin(comparison *both, size_t size)
{
    *both = (comparison){.dict = dict_new("dogs", size), .folder = "/tmp/slm-dict-XXXXXX"};
    both->before = snapshot_new(both->dict);
    cr_assert_not_null(mkdtemp(both->folder));
    both->script = create_in(both->folder, "script");
    both->answers = open_memstream(&both->answer_text, &both->answer_size);
    FILE *config = create_in(both->folder, "nginx.conf");

    (void)fprintf(config,
                  "load_module \"%s/ndk_http_module.so\";\n"
                  "load_module \"%s/ngx_http_lua_module.so\";\n"
                  "daemon off; master_process off; pid pid; error_log stderr; events {}\n"
                  "http { access_log off; lua_shared_dict dogs %zu;\n"
                  "init_by_lua_file \"%s/tests/dict/oracle.lua\"; }\n",
                  MODULES, MODULES, size, TEST_SOURCE_DIR);
    cr_assert_eq(fclose(config), 0);
}

static void write_call(FILE *file, const op *call)
{
    static const char *const types[] = {"nil", "boolean", "number", "string"};
    const slm_dict_value *value = &call->value;
    slm_dict_key key = op_key(call->key);
    double number = value->type == SLM_DICT_STRING ? *(const unsigned char *)value->bytes
                                                   : value->number + value->boolean;

    (void)fprintf(file, "%" PRIu64 " %s ", clock_ms, op_name(call->kind));
    for (size_t i = 0; i < key.length; i++) {
        (void)fprintf(file, "%02x", (unsigned char)key.bytes[i]);
    }
    (void)fprintf(file, " %s %.2f %zu %" PRIu32 " %" PRIu64 " %zu ", types[value->type], number,
                  value->length, value->flags, call->ttl_ms, call->limit);
}

static void record(comparison *both, const op *call, outcome result)
{
    /* OpenResty's incr drops the flag when it fails. */
    result.forcible &= call->kind != OP_INCR_INIT || result.status == SLM_DICT_OK;
    write_call(both->script, call);
    (void)fputc('\n', both->script);
    write_call(both->answers, call);
    (void)fprintf(both->answers, "-> %s, free %zu of %zu\n", outcome_line(&result).text,
                  slm_dict_free_space(both->dict), slm_dict_capacity(both->dict));
    both->played++;
    both->forcible += result.forcible;
    both->refused += is_no_memory(result.status);
}

static outcome apply_kind(slm_dict *dict, const op *call, enum op_kind kind)
{
    return op_apply(dict, &(op){.kind = kind, .key = call->key});
}

static bool has_expired(slm_dict *dict, const op *call)
{
    return apply_kind(dict, call, OP_TTL).count < 0;
}

static void play_unless_improved(comparison *both, const op *call)
{
    slm_dict *dict = both->dict;

    if (call->kind > OP_GET_STALE) {
        record(both, call, op_apply(dict, call));
        return;
    }
    /* llen goes the same way to the key as a write, and so shows what the write will meet. */
    snapshot_save(&both->before);
    apply_kind(dict, call, OP_LLEN);
    outcome ttl = apply_kind(dict, call, OP_TTL);
    uint64_t usual_expiries = counters_of(dict).expiries + (ttl.count < 0);
    uint64_t moves = dict->state->room.moves;

    snapshot_restore(&both->before);
    outcome result = op_apply(dict, call);
    bool was_live = ttl.status == SLM_DICT_OK && ttl.count >= 0;
    bool kept_old_value =
        call->kind < OP_LPUSH && was_live && (is_no_memory(result.status) || result.forcible);
    bool took_expired_first = counters_of(dict).expiries > usual_expiries;
    /* Before 0.10.26, OpenResty made an expired entry the newest when it was looked up. */
    bool left_expired = has_expired(dict, call);

    if (result.status == SLM_DICT_TOO_LARGE || kept_old_value || took_expired_first ||
        left_expired || dict->state->room.moves > moves) {
        snapshot_restore(&both->before);
    } else {
        record(both, call, result);
    }
    if (took_expired_first || left_expired) { /* or else they would pile up */
        record(both, &(op){.kind = OP_FLUSH_EXPIRED, .key = call->key},
               apply_kind(dict, call, OP_FLUSH_EXPIRED));
    }
}

static void expect_same_lines(const char *ours, const char *theirs)
{
    for (size_t number = 1; *ours != '\0' || *theirs != '\0'; number++) {
        int our_length = (int)strcspn(ours, "\n");
        int their_length = (int)strcspn(theirs, "\n");

        if (our_length != their_length || memcmp(ours, theirs, (size_t)our_length) != 0) {
            cr_assert_fail("call %zu\nours:      %.*s\nOpenResty: %.*s", number, our_length, ours,
                           their_length, theirs);
        }
        ours += our_length + 1;
        theirs += their_length + (theirs[their_length] != '\0');
    }
}

static void finish(comparison *both)
{
    cr_assert(fclose(both->script) == 0 && fclose(both->answers) == 0);
    run_result nginx =
        run_shell("cd %s && '%s/bin/nginx' -e stderr -p . -c nginx.conf; s=$?; rm -r %s; exit $s",
                  both->folder, SERVERS, both->folder);

    cr_assert_eq(nginx.status, 0, "%s", nginx.err);
    expect_same_lines(both->answer_text, nginx.out);
    expect_sound(both->dict);
    run_release(&nginx);
    free(both->answer_text);
    snapshot_release(&both->before);
    slm_dict_close(both->dict);
}

static comparison play_seeded(uint64_t seed, size_t size, op_mix mix, size_t calls)
{
    comparison both;

    begin(&both, size);
    for (size_t i = 0; i < calls; i++) {
        op call = op_random(&seed, &mix);

        play_unless_improved(&both, &call);
    }
    finish(&both);
    cr_assert_gt(both.played, calls * 3 / 4, "only %zu calls were compared", both.played);
    return both;
}

Test(nginx, with_room_to_spare_nothing_differs)
{
    comparison both = play_seeded(1, 256 * KIB, (op_mix){40, 11, true}, 12000);

    cr_assert_eq(both.played, 12000);
}

Test(nginx, a_full_dictionary_evicts_the_same_entries)
{
    for (uint64_t seed = 2; seed < 6; seed++) {
        comparison both = play_seeded(seed, seed * 16 * KIB, (op_mix){600, 14, false}, 8000);

        cr_assert(both.forcible > 100 && both.refused > 10);
    }
}

Test(nginx, a_full_dictionary_whose_entries_expire)
{
    for (uint64_t seed = 6; seed < 9; seed++) {
        cr_assert_gt(play_seeded(seed, 48 * KIB, (op_mix){300, 12, true}, 8000).forcible, 20);
    }
}

Test(nginx, the_smallest_dictionary)
{
    cr_assert_gt(play_seeded(9, 12 * KIB, (op_mix){100, 5, false}, 8000).forcible, 100);
}

Test(nginx, ten_megabytes_fill_up_at_the_same_entry)
{
    comparison both;

    begin(&both, 10 * MIB);
    for (size_t key = 1; both.forcible < 10; key += 5) {
        op call = {.kind = OP_SET, .key = key, .value = *BYTES(pattern(key), 8)};

        record(&both, &call, op_apply(both.dict, &call));
    }
    finish(&both);
    cr_assert_eq(both.played, 81375 + 10);
}
