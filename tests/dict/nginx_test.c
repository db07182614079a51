/* The same calls to us and to a real OpenResty must give the same answers and the same free space.
 * A call on which we mean to differ is taken back, and left out of OpenResty's script. */
#include "dict/ops.h"
#include "support/run.h"

#include <criterion/criterion.h>
#include <inttypes.h>
#include <stdlib.h>

#define SERVERS TEST_BUILD_DIR "/servers"
#define MODULES SERVERS "/usr/lib/nginx/modules"

typedef struct duel {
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
} duel;

static FILE *create_in(const char *folder, const char *name)
{
    char path[64];

    (void)snprintf(path, sizeof path, "%s/%s", folder, name);
    FILE *file = fopen(path, "w");

    cr_assert_not_null(file);
    return file;
}

static void begin(duel *game, size_t size)
{
    *game = (duel){.dict = dict_new("dogs", size), .folder = "/tmp/slm-dict-XXXXXX"};
    game->before = snapshot_new(game->dict);
    cr_assert_not_null(mkdtemp(game->folder));
    game->script = create_in(game->folder, "script");
    game->answers = open_memstream(&game->answer_text, &game->answer_size);
    FILE *config = create_in(game->folder, "nginx.conf");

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

static void record(duel *game, const op *call, outcome result)
{
    /* OpenResty's incr drops the flag when it fails. */
    result.forcible &= call->kind != OP_INCR_INIT || result.status == SLM_DICT_OK;
    write_call(game->script, call);
    (void)fputc('\n', game->script);
    write_call(game->answers, call);
    (void)fprintf(game->answers, "-> %s, free %zu of %zu\n", outcome_line(&result).text,
                  slm_dict_free_space(game->dict), slm_dict_capacity(game->dict));
    game->played++;
    game->forcible += result.forcible;
    game->refused += is_no_memory(result.status);
}

static outcome apply_kind(slm_dict *dict, const op *call, enum op_kind kind)
{
    return op_apply(dict, &(op){.kind = kind, .key = call->key});
}

static bool has_expired(slm_dict *dict, const op *call)
{
    return apply_kind(dict, call, OP_TTL).count < 0;
}

static void play_unless_improved(duel *game, const op *call)
{
    slm_dict *dict = game->dict;

    if (call->kind > OP_GET_STALE) {
        record(game, call, op_apply(dict, call));
        return;
    }
    /* llen goes the same way to the key as a write, and so shows what the write will meet. */
    snapshot_save(&game->before);
    apply_kind(dict, call, OP_LLEN);
    outcome ttl = apply_kind(dict, call, OP_TTL);
    uint64_t usual_expiries = counters_of(dict).expiries + (ttl.count < 0);
    uint64_t moves = dict->state->room.moves;

    snapshot_restore(&game->before);
    outcome result = op_apply(dict, call);
    bool was_live = ttl.status == SLM_DICT_OK && ttl.count >= 0;
    bool kept_old_value =
        call->kind < OP_LPUSH && was_live && (is_no_memory(result.status) || result.forcible);
    bool took_expired_first = counters_of(dict).expiries > usual_expiries;
    /* Before 0.10.26, OpenResty made an expired entry the newest when it was looked up. */
    bool left_expired = has_expired(dict, call);

    if (result.status == SLM_DICT_TOO_LARGE || kept_old_value || took_expired_first ||
        left_expired || dict->state->room.moves > moves) {
        snapshot_restore(&game->before);
    } else {
        record(game, call, result);
    }
    if (took_expired_first || left_expired) { /* or else they would pile up */
        record(game, &(op){.kind = OP_FLUSH_EXPIRED, .key = call->key},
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

static void finish(duel *game)
{
    cr_assert(fclose(game->script) == 0 && fclose(game->answers) == 0);
    run_result nginx =
        run_shell("cd %s && '%s/bin/nginx' -e stderr -p . -c nginx.conf; s=$?; rm -r %s; exit $s",
                  game->folder, SERVERS, game->folder);

    cr_assert_eq(nginx.status, 0, "%s", nginx.err);
    expect_same_lines(game->answer_text, nginx.out);
    expect_sound(game->dict);
    run_release(&nginx);
    free(game->answer_text);
    snapshot_release(&game->before);
    slm_dict_close(game->dict);
}

static duel play_seeded(uint64_t seed, size_t size, op_mix mix, size_t calls)
{
    duel game;

    begin(&game, size);
    for (size_t i = 0; i < calls; i++) {
        op call = op_random(&seed, &mix);

        play_unless_improved(&game, &call);
    }
    finish(&game);
    cr_assert_gt(game.played, calls * 3 / 4, "only %zu calls were compared", game.played);
    return game;
}

Test(nginx, with_room_to_spare_nothing_differs)
{
    duel game = play_seeded(1, 256 * KIB, (op_mix){40, 11, true}, 12000);

    cr_assert_eq(game.played, 12000);
}

Test(nginx, a_full_dictionary_evicts_the_same_entries)
{
    for (uint64_t seed = 2; seed < 6; seed++) {
        duel game = play_seeded(seed, seed * 16 * KIB, (op_mix){600, 14, false}, 8000);

        cr_assert(game.forcible > 100 && game.refused > 10);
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
    duel game;

    begin(&game, 10 * MIB);
    for (size_t key = 1; game.forcible < 10; key += 5) {
        op call = {.kind = OP_SET, .key = key, .value = *BYTES(pattern(key), 8)};

        record(&game, &call, op_apply(game.dict, &call));
    }
    finish(&game);
    cr_assert_eq(game.played, 81375 + 10);
}
