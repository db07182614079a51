/* slabmalloc dict: one call on a dictionary. */
#include "dict/convert.h"
#include "dict/verbs.h"
#include "escape.h"
#include "guard.h"

#include <stdlib.h>
#include <string.h>

#define DEFAULT_PATIENCE_MS 5000U

typedef struct dict_options {
    const char *ttl, *type, *flags, *file, *init, *limit, *wait;
    bool no_evict, stale, json, raw, any_owner;
} dict_options;

static void refuse_idle_options(const dict_verb *verb, const cli_option *options)
{
    for (const cli_option *option = options; option->name != NULL; option++) {
        bool given = option->flag != NULL ? *option->flag : *option->value != NULL;

        if (given && strstr("--wait --any-owner", option->name) == NULL &&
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
                 [TAKES_SECONDS] = {2, 2, "KEY SECONDS"}};

    count += has_file;
    if (count < forms[verb->operands].least || count > forms[verb->operands].most) {
        cli_misuse("%s takes %s", verb->name, forms[verb->operands].words);
    }
}

static slm_dict_value read_value(const dict_options *asked, const char *text, size_t length)
{
    slm_dict_value value = value_parse(asked->type, text, length);

    if (asked->flags != NULL) {
        value.flags = (uint32_t)cli_count("--flags", asked->flags, 0, UINT32_MAX);
    }
    return value;
}

/* `words` follow the verb. A value that comes from a file is left for the caller. */
static dict_request read_request(const dict_verb *verb, char *const *words,
                                 const dict_options *asked)
{
    dict_request request = {.how.no_evict = asked->no_evict, .stale = asked->stale};
    const char *ttl = verb->operands == TAKES_SECONDS ? words[1] : asked->ttl;

    request.how.ttl_ms = ttl != NULL ? cli_milliseconds("time to live", ttl) : 0;
    if (asked->limit != NULL) {
        request.limit = (size_t)cli_count("--limit", asked->limit, 0, SIZE_MAX);
    }
    if (verb->operands != TAKES_NOTHING) {
        request.key = *words++;
        request.key_length = strlen(request.key);
    }
    if (verb->operands == TAKES_STEP) {
        request.value.number = *words != NULL ? cli_number("step", *words) : 1;
    }
    if (verb->operands == TAKES_TWO_VALUES) {
        request.expected = read_value(asked, *words, strlen(*words));
        words++;
    }
    if ((verb->operands == TAKES_VALUE || verb->operands == TAKES_TWO_VALUES) && *words != NULL) {
        request.value = read_value(asked, *words, strlen(*words));
    }
    return request;
}

static void print_keys(const dict_answer *answer, bool json)
{
    fputs(json ? "{\"keys\": [" : "", stdout);
    for (size_t i = 0; i < answer->key_count; i++) {
        fputs(json && i > 0 ? ", " : "", stdout);
        (json ? put_json : put_escaped)(stdout, answer->keys[i].bytes, answer->keys[i].length);
        fputs(json ? "" : "\n", stdout);
    }
    fputs(json ? "]}\n" : "", stdout);
}

static void print_answer(const dict_answer *answer, const dict_options *asked)
{
    if (answer->has_keys) {
        print_keys(answer, asked->json);
    } else if (asked->json) {
        value_print_json(&answer->value);
    } else if (answer->value.type != SLM_DICT_NIL) {
        value_print(&answer->value, asked->raw);
    }
}

static int call_verb(const char *name, const dict_verb *verb, dict_request *request,
                     const dict_options *asked)
{
    uint64_t patience_ms =
        asked->wait != NULL ? cli_milliseconds("--wait", asked->wait) : DEFAULT_PATIENCE_MS;
    dict_answer answer = {0};
    slm_zone_options trust = {.flags = asked->any_owner ? SLM_ZONE_ANY_OWNER : 0};
    slm_zone_error error;

    guard_raise(name, 0, patience_ms);
    slm_dict *dict = slm_dict_open(name, &trust, &error);

    if (dict == NULL) {
        guard_lift();
        return cli_fail("%s", error.message);
    }
    guard_raise(name, slm_dict_capacity(dict), patience_ms);
    slm_dict_status status = verb->call(dict, request, &answer);

    slm_dict_close(dict);
    guard_lift();
    if (status == SLM_DICT_OK) {
        print_answer(&answer, asked);
    } else {
        cli_say("%s %s: %s", verb->name, quoted(request->key != NULL ? request->key : name).text,
                slm_dict_strerror(status));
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
                                  {"--any-owner", NULL, &asked.any_owner},
                                  {0}};
    size_t count = cli_parse(&command_dict, arguments, options, CLI_DATA);

    if (count < 2) {
        cli_misuse("dict needs a dictionary's name and a verb, such as get");
    }
    const dict_verb *verb = dict_verb_named(arguments[1]);

    if (verb == NULL) {
        cli_misuse("unknown verb %s", quoted(arguments[1]).text);
    }
    refuse_idle_options(verb, options);
    require_operands(verb, count - 2, asked.file != NULL);
    return serve(verb, arguments, &asked);
}

const cli_command command_dict = {
    "dict", "read and write a dictionary",
    "Usage: slabmalloc dict NAME VERB [OPERAND]... [OPTION]...\n"
    "Read and write a dictionary that 'slabmalloc create --dict' made. A missing key or\n"
    "a refused write exits with 1. Put -- before a key or value that starts with --.\n"
    "\n"
    "  get KEY                     print the value\n"
    "  set|add|replace KEY VALUE   write always | if the key is new | if it exists\n"
    "  cas KEY OLD NEW             write if the value is OLD\n"
    "  incr KEY [STEP]             add STEP, or 1, and print the sum\n"
    "  delete KEY\n"
    "  lpush|rpush KEY VALUE       add to a list, and print its length\n"
    "  lpop|rpop KEY, llen KEY\n"
    "  ttl KEY, expire KEY SECONDS the time to live; 0 is for ever\n"
    "  keys                        print the keys, escaped, one a line\n"
    "  flush-all, flush-expired\n"
    "\n"
    "  --ttl SECONDS   let what is written expire\n"
    "  --no-evict      fail rather than evict live entries\n"
    "  --type TYPE     string (the default), number or boolean\n"
    "  --flags N       store these user flags with the value\n"
    "  --file PATH     take the value from a file, or from stdin for -\n"
    "  --init NUMBER   incr: count a missing key from here\n"
    "  --stale         get: also a value that has expired\n"
    "  --raw           print the value's bytes and no newline\n"
    "  --json          print the value or the keys as JSON\n"
    "  --limit N       keys, flush-expired: at most N\n"
    "  --wait SECONDS  how long to wait for the lock (5)\n"
    "  --any-owner     trust a dictionary that belongs to another user\n"
    "\n"
    "Examples:\n"
    "  slabmalloc dict sessions set alice 7f3a --ttl 3600\n"
    "  slabmalloc dict sessions get alice\n"
    "  slabmalloc dict sessions incr logins --init 0\n",
    dict_main};
