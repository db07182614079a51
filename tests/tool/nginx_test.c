/* Against Debian's nginx, unmodified, on Unix sockets in the test's folder. */
#include "tool/harness.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>

#define GET     "curl -sSf --noproxy '*' --unix-socket plain.sock http://localhost"
#define GET_TLS "curl -sSfk --noproxy '*' --unix-socket tls.sock https://localhost"

static pid_t nginx;

static void start_nginx(void)
{
    expect_output("cp \"$HERE/nginx.conf\" . && touch zones.conf && for m in ndk_http ngx_http_lua;"
                  "do echo \"load_module '$BUILD/servers/usr/lib/nginx/modules/${m}_module.so';\";"
                  "done >main.conf && { [ $(id -u) != 0 ] || echo 'user root;' >>main.conf; } && "
                  "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes "
                  "-subj /CN=localhost -keyout test.pem -out test.pem 2>/dev/null",
                  "");
    nginx = start("PID", "\"$BUILD/servers/bin/nginx\" -p \"$PWD\" -c nginx.conf -e error.log");
    await(GET "/space?dict=cats || { cat error.log >&2; false; }");
}

/* Gently, so that the master reaps its workers. */
static void stop_nginx(void)
{
    if (nginx > 0 && kill(nginx, SIGTERM) == 0) {
        waitpid(nginx, NULL, 0);
    }
    harness_leave();
}

TestSuite(nginx, .init = harness_enter, .fini = stop_nginx);

static void expect_agreement_with_lua(void)
{
    expect_output("for d in busy cats dogs; do " GET "/space?dict=$d; done >lua && "
                  "for p in $PID $(pgrep -P $PID); do slabmalloc stat --pid $p --json | jq -r "
                  "'.pools[] | select(.use == \"lua_shared_dict zone\") | "
                  "\"\\(.capacity) \\(.free_bytes)\"' | diff - lua || exit; done",
                  "");
}

static void expect_all_sound(void)
{
    expect_output("slabmalloc check --pid $PID",
                  "busy: sound\ncats: sound\ndogs: sound\nlimits: sound\nsessions: sound\n");
}

Test(nginx, finds_and_names_every_zone_and_agrees_with_lua)
{
    start_nginx();
    expect_json("slabmalloc stat --pid $PID --json",
                "all(.pools[]; .kind == \"nginx\") and [.pools[] | [.name, .use, .capacity]] == ["
                "[\"busy\", \"lua_shared_dict zone\", 1048576], "
                "[\"cats\", \"lua_shared_dict zone\", 12288], "
                "[\"dogs\", \"lua_shared_dict zone\", 10485760], "
                "[\"limits\", \"limit_req zone\", 1048576], "
                "[\"sessions\", \"SSL session shared cache\", 2097152]]");
    expect_agreement_with_lua();
    expect_output(GET "'/fill?dict=dogs&key=20&value=300&most=5000' && " GET
                      "'/fill?dict=cats&key=8&value=8'",
                  "5000\n31\n");
    expect_agreement_with_lua();
    expect_json("slabmalloc stat --pid $PID dogs --json",
                ".pools[0].slots[6] == {size: 512, pages: 625, used: 5000, total: 5000, "
                "requests: 5000, failures: 0}");
    expect("slabmalloc stat --pid $PID cats", 0,
           "cats: lua_shared_dict zone, 12 KiB\n*nginx found no free chunk 1 time, of 128 "
           "bytes*not*failed*writes*",
           "");
    expect_json("slabmalloc stat --pid $PID --prometheus | \"$HERE/formats.py\" prometheus",
                "map(.labels.pool) | unique | length == 5");
    expect("slabmalloc map --pid $PID cats", 0, "*0 B  Ec\n*", "");
    expect_all_sound();
}

Test(nginx, explains_no_memory_with_space_left)
{
    start_nginx();
    expect(GET "'/fill?dict=busy&key=8&value=100' && " GET "/thin?dict=busy && " GET
               "'/fill?dict=busy&key=9&value=300'",
           0, "[1-9]*\n0\n", "");
    expect_json("slabmalloc stat --pid $PID busy --json",
                ".pools[0] | .free_bytes == 0 and .free_chunk_bytes > 800000 and (.diagnosis | "
                "test(\"free only inside partly used pages, mostly of 256-byte chunks\"))");
}

Test(nginx, under_load)
{
    start_nginx();
    pid_t plain = start("LOAD", GET "'/churn?p[1-9999999]' >plain.out");
    pid_t secure = start("LOAD", GET_TLS "'/churn?s[1-9999999]' -H 'Connection: close' "
                                         "--no-sessionid >tls.out");

    await("slabmalloc stat --pid $PID --json | jq -e '[.pools[] | {(.name): [.slots[].used] | add}]"
          " | add | .sessions > 10 and .limits > 10 and .busy > 10'");
    expect_json(
        "slabmalloc stat --pid $PID --json --count 300 --interval 0 >lines && jq -s . lines",
        "length == 300 and all(.pools | length == 5 and "
        "all(.free_bytes <= .usable_bytes and .largest_free_run <= .usable_bytes))");
    expect("for i in $(seq 8); do slabmalloc map --svg --pid $PID >/dev/null || exit; "
           "slabmalloc check --pid $PID --wait 0.1; [ $? != 1 ] || exit; done",
           0, "*busy: sound*", "*");
    cr_assert(waitpid(plain, NULL, WNOHANG) == 0 && waitpid(secure, NULL, WNOHANG) == 0);
    stop(plain);
    stop(secure);
    await("slabmalloc stat --pid $PID --json --count 3 --interval 0.2 | uniq | wc -l | grep -x 1");
    expect_agreement_with_lua();
    expect_all_sound();
    expect_output("cat error.log; pgrep -cP $PID", "2\n");
}

static const struct shape {
    const char *name;
    const char *size; /* or NULL, to ask `plan` for one that holds 1,000 */
    unsigned key, value;
} shapes[] = {
    {"a", "3m", 20, 300},
    {"b", "12k", 8, 8},
    {"c", "12k", 4, 57},
    {"d", "10m", 8, 8},
    {"sixty", "1m", 10, 50},
    {"f", "1m", 10, 51},
    {"g", "1000001", 30, 0},
    {"h", "5m", 40, 1940},
    {"i", "5m", 40, 1941},
    {"j", "7m", 16, 9000},
    {"k", "700k", 8, 800000},
    {"l", NULL, 20, 300},
    {"m", NULL, 8, 8},
    {"n", NULL, 12, 5000},
    {"a_name_so_long_that_it_shares_the_headers_page", "64k", 8, 8},
};

static void use_shape(const struct shape *shape)
{
    setenv("NAME", shape->name, 1);
    setenv("SIZE", shape->size != NULL ? shape->size : "", 1);
    set_number("KEY", shape->key);
    set_number("VALUE", shape->value);
}

#define PLAN "slabmalloc plan --key $KEY --value $VALUE --name $NAME "
#define FILL GET "\"/fill?key=$KEY&value=$VALUE&dict=$NAME"

Test(nginx, plan_equals_what_nginx_holds)
{
    const struct shape *end = shapes + sizeof shapes / sizeof *shapes;

    for (const struct shape *shape = shapes; shape < end; shape++) {
        use_shape(shape);
        expect_output(shape->size != NULL
                          ? "echo \"lua_shared_dict $NAME $SIZE;\" >>zones.conf"
                          : "size=$(" PLAN "--entries 1000 | awk '$1 == \"size\" { print $2 }'); "
                            "echo \"lua_shared_dict $NAME $size; lua_shared_dict ${NAME}_less "
                            "$((${size%k} - 1))k;\" >>zones.conf",
                      "");
    }
    start_nginx();
    for (const struct shape *shape = shapes; shape < end; shape++) {
        use_shape(shape);
        size_t planned =
            number_from(shape->size != NULL ? PLAN "--size $SIZE --json | cut -d: -f3"
                                            : PLAN "--entries 1000 --json | cut -d: -f3");

        cr_assert_eq(number_from(FILL "\""), planned, "zone %s", shape->name);
        if (shape->size == NULL) {
            cr_assert(planned >= 1000 && number_from(FILL "\"_less") < 1000);
        }
    }
}
