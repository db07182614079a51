/* slabmalloc dict: one call on a dictionary. */
#include "dict/convert.h"
#include "dict/copies.h"
#include "dict/format.h"
#include "dict/text.h"
#include "dict/verbs.h"
#include "escape.h"
#include "guard.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

#define DEFAULT_PATIENCE_MS 5000U

typedef struct dict_options {
    const char *ttl, *type, *flags, *file, *init, *limit, *wait;
    bool no_evict, stale, json, raw, null, escaped, any_owner;
} dict_options;

static bool takes_key(const dict_verb *verb)
{
    return verb->operands != TAKES_NOTHING && verb->operands != TAKES_FILE;
}

static void refuse_idle_options(const dict_verb *verb, const cli_option *options)
{
    const char *common = takes_key(verb) ? "--wait --any-owner --escaped" : "--wait --any-owner";

    for (const cli_option *option = options; option->name != NULL; option++) {
        bool given = option->flag != NULL ? *option->flag : *option->value != NULL;

        if (given && strstr(common, option->name) == NULL &&
            strstr(verb->options, option->name) == NULL) {
            cli_misuse("%s does not apply to %s", option->name, verb->name);
        }
    }
}

static void require_operands(const dict_verb *verb, size_t count, bool has_file)
{
    static const struct {
        size_t least, most;
        const char *words;
    } forms[] = {[TAKES_NOTHING] = {0, 0, "nothing more"},
                 [TAKES_KEY] = {1, 1, "KEY"},
                 [TAKES_VALUE] = {2, 2, "KEY VALUE, or KEY and --file"},
                 [TAKES_TWO_VALUES] = {3, 3, "KEY OLD NEW, or KEY OLD and --file"},
                 [TAKES_STEP] = {1, 2, "KEY [STEP]"},
                 [TAKES_TIME] = {2, 2, "KEY TIME"},
                 [TAKES_FILE] = {1, 1, "FILE, or -"}};

    count += has_file;
    if (count < forms[verb->operands].least || count > forms[verb->operands].most) {
        cli_misuse("%s takes %s", verb->name, forms[verb->operands].words);
    }
}

/* Flags are bits, so they may be hexadecimal. */
static uint32_t read_flags(const char *text)
{
    if (strncasecmp(text, "0x", 2) != 0) {
        return (uint32_t)cli_count("--flags", text, 0, UINT32_MAX);
    }
    char *end = NULL;
    unsigned long long flags = strtoull(text, &end, 16);

    if (*end != '\0' || flags > UINT32_MAX) {
        cli_misuse("--flags %s: it is not between 0x0 and 0xffffffff", quoted(text).text);
    }
    return (uint32_t)flags;
}

static void warn_if_inexact(const slm_dict_value *value)
{
    if (value->type == SLM_DICT_NUMBER && number_is_inexact(value->number)) {
        cli_say("note: numbers beyond 9007199254740991 are rounded; this one is %s",
                number_format(value->number).text);
    }
}

static slm_dict_value read_value(const dict_options *asked, const char *text, size_t length)
{
    slm_dict_value value = value_parse(value_type_named(asked->type), text, length);

    value.flags = asked->flags != NULL ? read_flags(asked->flags) : 0;
    warn_if_inexact(&value);
    return value;
}

static bool input_is_redirected(void)
{
    struct stat input;

    return fstat(STDIN_FILENO, &input) == 0 && !S_ISCHR(input.st_mode);
}

/* `words` follow the verb. A value that comes from a file is left for the caller. */
static dict_request read_request(const dict_verb *verb, char *const *words,
                                 const dict_options *asked)
{
    dict_request request = {.how.no_evict = asked->no_evict,
                            .stale = asked->stale,
                            .has_type = asked->type != NULL,
                            .has_flags = asked->flags != NULL,
                            .has_ttl = asked->ttl != NULL};
    const char *ttl = verb->operands == TAKES_TIME ? words[1] : asked->ttl;

    request.how.ttl_ms = ttl != NULL ? cli_milliseconds("time to live", ttl) : 0;
    if (asked->limit != NULL) {
        request.limit = (size_t)cli_count("--limit", asked->limit, 0, SIZE_MAX);
    }
    if (takes_key(verb)) {
        request.key_length = asked->escaped ? text_unescape(*words) : strlen(*words);
        request.key = *words++;
    }
    if (verb->operands == TAKES_STEP) {
        request.value.number = *words != NULL ? cli_number("step", *words) : 1;
    }
    if (verb->operands == TAKES_TWO_VALUES) {
        request.expected = value_parse(SLM_DICT_STRING, *words, strlen(*words));
        words++;
    }
    if ((verb->operands == TAKES_VALUE || verb->operands == TAKES_TWO_VALUES) && *words != NULL) {
        if (strcmp(*words, "-") == 0 && input_is_redirected()) {
            cli_say("note: the value is a dash; to read it from standard input, use --file -");
        }
        request.value = read_value(asked, *words, strlen(*words));
    }
    return request;
}

static void print_keys_json(const dict_answer *answer)
{
    fputs("{\"keys\": [", stdout);
    for (size_t i = 0; i < answer->key_count; i++) {
        fputs(i > 0 ? ", " : "", stdout);
        put_json(stdout, answer->keys[i].bytes, answer->keys[i].length);
    }
    fputs("]}\n", stdout);
}

/* With `null`, a key that holds a NUL would read as two others. */
static void print_keys(const dict_answer *answer, bool null)
{
    for (size_t i = 0; i < answer->key_count; i++) {
        const slm_dict_key *key = &answer->keys[i];

        if (!null) {
            text_print(key->bytes, key->length);
            putchar('\n');
        } else if (strlen(key->bytes) == key->length) {
            fwrite(key->bytes, 1, key->length + 1, stdout);
        } else {
            cli_say("left out a key with a NUL byte after %s; plain keys shows it",
                    quoted(key->bytes).text);
        }
    }
}

static void print_answer(const dict_answer *answer, const dict_options *asked)
{
    if (answer->has_keys && asked->json) {
        print_keys_json(answer);
    } else if (answer->has_keys) {
        print_keys(answer, asked->null);
    } else if (asked->json) {
        value_print_json(&answer->value);
    } else if (answer->value.type != SLM_DICT_NIL) {
        value_print(&answer->value, asked->raw);
    }
}

/* Leaves the guard raised. Opening may check all of a dictionary whose size is not yet known. */
static slm_dict *open_guarded(const char *name, const dict_options *asked)
{
    uint64_t patience_ms =
        asked->wait != NULL ? cli_milliseconds("--wait", asked->wait) : DEFAULT_PATIENCE_MS;
    slm_zone_options trust = {.flags = asked->any_owner ? SLM_ZONE_ANY_OWNER : 0};
    slm_zone_error error;

    guard_raise(name, SLM_DICT_MAX_SIZE, patience_ms);
    slm_dict *dict = slm_dict_open(name, &trust, &error);

    if (dict == NULL) {
        guard_lift();
        cli_say("%s", error.message);
        return NULL;
    }
    guard_raise(name, slm_dict_capacity(dict), patience_ms);
    return dict;
}

/* The guard cannot tell a slow file from a lock, so --wait counts only for a first look at that. */
static int copy(const char *name, const dict_verb *verb, const char *path,
                const dict_options *asked)
{
    slm_dict *dict = open_guarded(name, asked);

    if (dict == NULL) {
        return EXIT_FAILED;
    }
    slm_dict_free_space(dict);
    guard_raise(name,
                verb->copy == copy_load ? SLM_DICT_MAX_SIZE : 4 * (uint64_t)slm_dict_capacity(dict),
                UINT32_MAX);
    int code = verb->copy(dict, path);

    slm_dict_close(dict);
    guard_lift();
    return code;
}

static int call_verb(const char *name, const dict_verb *verb, dict_request *request,
                     const dict_options *asked)
{
    slm_dict *dict = open_guarded(name, asked);
    dict_answer answer = {0};

    if (dict == NULL) {
        return EXIT_FAILED;
    }
    slm_dict_status status = verb->call(dict, request, &answer);

    slm_dict_close(dict);
    guard_lift();
    if (status == SLM_DICT_OK) {
        print_answer(&answer, asked);
    } else {
        cli_say("%s %s: %s", verb->name, quoted(request->key != NULL ? request->key : name).text,
                slm_dict_strerror(status));
    }
    if (status == SLM_DICT_OK && verb->operands == TAKES_STEP) {
        warn_if_inexact(&answer.value);
    }
    if ((status == SLM_DICT_NOT_FOUND || answer.key_was_missing) && !asked->escaped &&
        request->key != NULL && text_has_escape(request->key)) {
        cli_say("note: there is no such key; to read \\xNN as keys prints it, use --escaped");
    }
    free(answer.buffer);
    free(answer.keys);
    return status == SLM_DICT_OK ? EXIT_OK : EXIT_FAILED;
}

static int serve(const dict_verb *verb, char *const *operands, const dict_options *asked)
{
    dict_request request = read_request(verb, operands + 2, asked);
    double initial = asked->init != NULL ? cli_number("--init", asked->init) : 0;
    char *contents = NULL;
    size_t length = 0;

    request.initial = asked->init != NULL ? &initial : NULL;
    if (verb->operands == TAKES_STEP && asked->ttl != NULL && asked->init == NULL) {
        cli_say("note: --ttl counts only for a key that --init makes; expire sets it for any");
    }
    if (asked->file != NULL) {
        contents = value_read_file(asked->file, &length);
        if (contents == NULL) {
            return EXIT_FAILED;
        }
        request.value = read_value(asked, contents, length);
    }
    int status = call_verb(operands[0], verb, &request, asked);

    free(contents);
    return status;
}

static int dict_main(char **arguments)
{
    dict_options asked = {0};
    const cli_option options[] = {{"--ttl", &asked.ttl, NULL},
                                  {"--type", &asked.type, NULL},
                                  {"--flags", &asked.flags, NULL},
                                  {"--file", &asked.file, NULL},
                                  {"--init", &asked.init, NULL},
                                  {"--limit", &asked.limit, NULL},
                                  {"--wait", &asked.wait, NULL},
                                  {"--no-evict", NULL, &asked.no_evict},
                                  {"--stale", NULL, &asked.stale},
                                  {"--json", NULL, &asked.json},
                                  {"--raw", NULL, &asked.raw},
                                  {"--null", NULL, &asked.null},
                                  {"--escaped", NULL, &asked.escaped},
                                  {"--any-owner", NULL, &asked.any_owner},
                                  {0}};
    size_t count = cli_parse(&command_dict, arguments, options, CLI_DATA);

    if (count < 2) {
        cli_misuse("dict needs a dictionary's name and a verb, such as get");
    }
    const dict_verb *verb = dict_verb_named(arguments[1]);

    if (verb == NULL) {
        cli_misuse("unknown verb %s%s", quoted(arguments[1]).text,
                   dict_verb_named(arguments[0]) != NULL ? "; the dictionary's name comes first"
                                                         : "");
    }
    if (verb->operands == TAKES_NOTHING && count == 3 && strcmp(arguments[2], "-0") == 0) {
        asked.null = true;
        arguments[--count] = NULL;
    }
    refuse_idle_options(verb, options);
    if (asked.null && asked.json) {
        cli_misuse("--null and --json exclude each other");
    }
    require_operands(verb, count - 2, asked.file != NULL);
    return verb->copy != NULL ? copy(arguments[0], verb, arguments[2], &asked)
                              : serve(verb, arguments, &asked);
}

const cli_command command_dict = {
    "dict", "read and write a dictionary",
    "Usage: slabmalloc dict NAME VERB [OPERAND]... [OPTION]...\n"
    "Read and write a dictionary that 'slabmalloc create --dict' made. A missing key or\n"
    "a refused write exits with 1. Put -- before a key or value that starts with --.\n"
    "\n"
    "  get KEY                     print the value\n"
    "  set|add|replace KEY VALUE   write always | if the key is new | if it exists\n"
    "  cas KEY OLD NEW             write if the value is OLD; keeps type, flags, expiry\n"
    "  incr KEY [STEP]             add STEP, or 1, and print the sum\n"
    "  delete KEY\n"
    "  lpush|rpush KEY VALUE       add to a list, and print its length\n"
    "  lpop|rpop KEY, llen KEY\n"
    "  ttl KEY, expire KEY TIME    the time to live; 0 is for ever\n"
    "  keys                        print the keys, one a line; odd bytes as \\xNN\n"
    "  flush-all, flush-expired\n"
    "  save FILE                   write a copy of one moment; - is stdout\n"
    "  load FILE                   set a copy's keys, and print how many; - is stdin\n"
    "\n"
    "  --ttl TIME      let what is written expire: 90, 60s, 10m, 2h, 1d\n"
    "  --no-evict      fail rather than evict live entries\n"
    "  --type TYPE     string (the default), number or boolean\n"
    "  --flags N       store these user flags with the value\n"
    "  --file PATH     take the value from a file, or from stdin for -\n"
    "  --init NUMBER   incr: count a missing key from here\n"
    "  --stale         get: also a value that has expired\n"
    "  --raw           print the value's bytes and no newline\n"
    "  --json          print the value or the keys as JSON\n"
    "  --limit N       keys, flush-expired: at most N; 0 is all\n"
    "  -0, --null      keys: print them as they are, each ended by a NUL\n"
    "  --escaped       read \\xNN in KEY as one byte, as keys prints it\n"
    "  --wait TIME     how long to wait for the lock (5s)\n"
    "  --any-owner     trust a dictionary that belongs to another user\n"
    "\n"
    "Examples:\n"
    "  slabmalloc dict sessions set alice 7f3a --ttl 1h\n"
    "  slabmalloc dict sessions get alice\n"
    "  slabmalloc dict sessions incr logins --init 0\n"
    "  slabmalloc dict sessions save sessions.copy\n",
    dict_main};
