/* create, list, remove and dict. */
#include "tool/harness.h"

#include <stdlib.h>

TOOL_SUITE(zones);

Test(zones, create_list_remove)
{
    expect_output("slabmalloc create $Z.p 1m --tag 'v\"1' && slabmalloc create --dict $Z.d 1.5m && "
                  "slabmalloc create --heap --mode 660 $Z.h '2 MiB'",
                  "");
    expect("slabmalloc list | grep \"KIND\\|$Z\" | tr -s ' '", 0,
           "KIND SIZE MODE UID NAME\ndict 1.5 MiB 0600 *.d\nheap 2 MiB 0660 *.h\n"
           "pool 1 MiB 0600 *.p\n",
           "");
    expect_json("slabmalloc list --json", "any(.zones[]; .name == env.Z + \".p\" and "
                                          ".size == 1048576 and .tag == \"v\\\"1\")");
    expect_output("slabmalloc remove $Z.p $Z.d $Z.h && ! slabmalloc list --names | grep $Z", "");
    expect("slabmalloc remove $Z.p", 1, "", "slabmalloc: zone *");
    expect_output("slabmalloc remove --force $Z.p", "");
    expect_output(": >\"/dev/shm/slabmalloc.$Z$(printf '\\033\\nx')\"; "
                  "for o in '' --names --json; do slabmalloc list $o; done | grep -c '\033\\|^x$';"
                  "true",
                  "0\n");
}

Test(zones, creating_again_loses_nothing)
{
    static const char *const kinds[] = {"", "--heap", "--dict"};

    for (size_t i = 0; i < sizeof kinds / sizeof *kinds; i++) {
        setenv("KIND", kinds[i], 1);
        expect_output("rm -f z; slabmalloc create $KIND ./z 1m && slabmalloc create $KIND ./z 1m",
                      "");
        expect("slabmalloc create $KIND ./z 2m", 1, "", "slabmalloc: zone \"./z\": *");
        expect("slabmalloc create $KIND --exclusive ./z 1m", 1, "", "*exists*");
        expect("slabmalloc create $KIND ./small 1k", 1, "", "*minimum*");
        expect("slabmalloc create $KIND ./small 0", 1, "", "*minimum*");
        expect("slabmalloc create $KIND 'a b' 1m", 1, "", "*name*");
    }
    expect_output("slabmalloc dict ./z set k v && slabmalloc create --dict ./z 1m && "
                  "slabmalloc dict ./z get k",
                  "v\n");
    expect("slabmalloc create ./y 1m --mode 999", 2, "", "*octal*");
    expect("slabmalloc create ./y big", 2, "", "*size \"big\"*");
}

static void enter_with_dict(void)
{
    harness_enter();
    expect_output("slabmalloc create --dict $Z 1m", "");
    setenv("D", "slabmalloc dict", 1);
}

TestSuite(dict, .init = enter_with_dict, .fini = harness_leave);

Test(dict, reads_and_writes)
{
    expect("$D $Z get k", 1, "", "slabmalloc: get \"k\": not found\n");
    expect("$D $Z replace k v", 1, "", "*not found*");
    expect_output("$D $Z add k 'a b' && $D $Z get k", "a b\n");
    expect("$D $Z add k v", 1, "", "*exists*");
    expect("$D $Z cas k wrong v", 1, "", "?*");
    expect_output("$D $Z cas k 'a b' c && $D $Z get k && $D $Z replace k '' && $D $Z get k",
                  "c\n\n");
    expect_output("$D $Z set -k -007 && $D $Z get -k && $D $Z set -- --k --help && "
                  "$D $Z get -- --k",
                  "-007\n--help\n");
    expect_json("echo true | $D $Z set b --file - --type boolean --flags 7 && $D $Z get b --json",
                ". == {value: true, flags: 7, stale: false}");
    expect("$D $Z delete k && $D $Z delete k && $D $Z get k", 1, "", "*not found*");
    expect_output("$D $Z flush_all && $D $Z keys", "");
}

Test(dict, counts)
{
    expect("$D $Z incr n", 1, "", "*not found*");
    expect_output("$D $Z incr n --init 10 && $D $Z incr n -0.9 && $D $Z get n", "11\n10.1\n10.1\n");
    expect_output("$D $Z set n 9007199254740991 --type number && $D $Z get n",
                  "9007199254740991\n");
    expect_output("$D $Z set s 5 --ttl 1000 --flags 3 && $D $Z incr s 2", "7\n");
    expect_json("$D $Z get s --json", ".value == \"7\" and .flags == 3");
    expect_json("$D $Z ttl s", ". > 800 and . <= 1000");
    expect_output("for i in 1 2 3 4; do (for j in $(seq 10); do $D $Z incr s; done) & done | "
                  "sort -u | wc -l; $D $Z get s",
                  "40\n47\n");
    expect("$D $Z set s 007 && $D $Z incr s", 1, "", "*not a number*");
    expect("$D $Z incr n 1,5", 2, "", "*step \"1,5\"*");
}

Test(dict, lists_and_expiry)
{
    expect_output("$D $Z rpush l b && $D $Z lpush l a && $D $Z llen l && $D $Z rpop l && "
                  "$D $Z lpop l",
                  "1\n2\n2\nb\na\n");
    expect("$D $Z lpop l", 1, "", "*not found*");
    expect_output("$D $Z set k v && $D $Z ttl k && $D $Z expire k 0.0001", "0\n");
    await("! $D $Z ttl k");
    expect_output("$D $Z get k --stale && $D $Z flush-expired", "v\n1\n");
}

Test(dict, any_bytes_come_back_and_stay_text)
{
    expect_output("head -c 100000 \"$BUILD/slabmalloc\" >bytes && $D $Z set f --file - <bytes && "
                  "$D $Z get f --raw | cmp - bytes && $D $Z delete f",
                  "");
    setenv("K", "a\n\033[2J\"\xff", 1);
    expect_output("$D $Z set \"$K\" \"$K\" && $D $Z keys", "a\\x0a\\x1b[2J\"\\xff\n");
    expect_json("$D $Z keys --json", ".keys == [\"a\\n\\u001b[2J\\\"\\u00ff\"]");
    expect_output("$D $Z get \"$K\"", "a\n\033[2J\"\xff\n");
    expect_output("\"$HERE/formats.py\" terminal 80 $D $Z get \"$K\"", "a\\x0a\\x1b[2J\"\\xff\n");
    expect("$D $Z add \"$K\" v", 1, "", "*\"a\\x0a\\x1b[[]2J*");
}

Test(dict, refusals)
{
    expect("$D $Z set k old && head -c 2000000 /dev/zero | $D $Z set k --file -", 1, "", "*large*");
    expect_output("$D $Z get k && head -c 600000 /dev/zero >big && $D $Z set a --file big",
                  "old\n");
    expect("$D $Z set b --file big --no-evict", 1, "", "slabmalloc: set \"b\": ?*");
    expect_output(
        "$D $Z keys --limit 1 | wc -l && $D $Z set b --file big && $D $Z keys | grep -x '[ab]'",
        "1\nb\n");
    expect("$D $Z set '' v", 1, "", "*empty*");
    expect("$D $Z set k --file absent", 1, "", "*cannot read \"absent\"*");
    expect("$D $Z set k", 2, "", "*set takes KEY VALUE*");
    expect("$D $Z get k --ttl 5", 2, "", "*--ttl does not apply to get*");
    expect("$D $Z set k v --ttl -1", 2, "", "*negative*");
    expect("$D $Z set k v --type list", 2, "", "*not string, number or boolean*");
    expect("$D $Z fetch k", 2, "", "*unknown verb*");
    expect("slabmalloc create ./pool 1m && $D ./pool keys", 1, "", "*pool*");
}
