/* slabmalloc dict, with what people type and what scripts pass on. */
#include "dict/table.h"
#include "tool/harness.h"

#include <stdlib.h>

static void enter_with_dict(void)
{
    harness_enter();
    expect_output("slabmalloc create --dict ./z 1m", "");
    setenv("D", "slabmalloc dict ./z", 1);
}

TestSuite(verbs, .init = enter_with_dict, .fini = harness_leave);

Test(verbs, a_printed_key_can_be_given_back)
{
    expect_output("$D set clé 1 && $D set 'a\\b' 1 && $D set 'c\\x41' 1 && "
                  "$D set --escaped 'd\\x0a\\xc2\\x9b' 1 && $D keys",
                  "clé\na\\b\nc\\x5cx41\nd\\x0a\\xc2\\x9b\n");
    expect("$D delete 'c\\x5cx41'", 0, "", "*no such key*--escaped*");
    expect_output("$D keys -0 | xargs -0 -n1 $D get", "1\n1\n1\n1\n");
    expect("$D set --escaped 'e\\x00f' 1 && $D keys --null | tr -cd '\\0' | wc -c", 0, "4\n",
           "*left out*");
    expect_output("$D keys | while read -r k; do $D delete --escaped \"$k\"; done; $D keys", "");
    expect("$D keys --null --json", 2, "", "*exclude*");
}

Test(verbs, cas_keeps_type_flags_and_expiry)
{
    expect_output("$D incr n --init 0 --ttl 1h && $D cas n 1.0 2", "1\n");
    expect_json("$D get n --json", ".value == 2");
    expect_json("$D ttl n", ". > 3000 and . <= 3600");
    expect("$D cas n 1 3", 1, "", "*changed*");
    expect_output("$D cas n 2 text --ttl 0 && $D ttl n && $D get n", "0\ntext\n");
    expect_json("$D set b YES --type bool --flags 0x1f && $D cas b true false && $D get b --json",
                ".value == false and .flags == 31");
    expect_json("$D cas b false 5 --type number --flags 2 && $D get b --json",
                ".value == 5 and .flags == 2");
    expect("$D set s 1.0 && $D cas s 1 2", 1, "", "*changed*");
}

Test(verbs, numbers_as_people_write_them)
{
    expect_output("$D incr n 1e15 --init 0 && $D incr m 0.00001 --init 0",
                  "1000000000000000\n0.00001\n");
    expect_output("echo 5 | $D set a --file - && $D incr a && $D set b 1.50 && $D incr b 1k",
                  "6\n1001.5\n");
    expect_output("printf '\\357\\273\\2775\\r\\n' >five && $D set w --file five && $D incr w && "
                  "$D set w --file five --type number && $D get w",
                  "6\n5\n");
    expect("$D set id 9007199254740993 && $D incr id", 1, "", "*not a number*");
    expect("$D set h 0x10 && $D incr h", 1, "", "*not a number*");
    expect("$D set n 9007199254740993 --type number", 0, "", "*rounded*9007199254740992*");
    expect("printf '5\\0x' | $D set n --type number --file -", 2, "", "*NUL*");
}

Test(verbs, likely_slips_get_a_hint)
{
    expect("echo value | $D set k - && $D get k", 0, "-\n", "*--file -*");
    expect_output("$D set k - </dev/null", "");
    expect("$D set n 1 && $D incr n --ttl 5", 0, "2\n", "*--init*");
    expect("slabmalloc dict get ./z k", 2, "", "*name comes first*");
}

Test(verbs, save_and_load)
{
    expect_output("$D set k v --ttl 1d && $D rpush l a && $D save copy && stat -c %a copy && "
                  "slabmalloc create --dict ./y 64k && slabmalloc dict ./y load copy && "
                  "slabmalloc dict ./y lpop l",
                  "1\n600\n2\na\n");
    expect("head -c 30 copy | $D load -", 1, "", "*cut short*");
    expect("$D load y", 1, "", "*a zone, not a saved copy*");
    expect("$D save y", 1, "", "*it is a zone*");
    expect("$D save missing/copy", 1, "", "*No such file*");
    expect("$D save /dev/full", 1, "", "*No space*");
    expect(
        "head -c 99999 /dev/zero | $D set big --file - && $D save - | slabmalloc dict ./y load -",
        1, "2\n", "*too large*1 of*");
    expect_output("ls", "copy\ny\nz\n");
}

/* The check before a recovery needs 256 KiB here, which is more than the whole arena. */
Test(verbs, a_process_at_its_limit_can_recover_a_dictionary)
{
    expect_output("slabmalloc create --dict ./large 64m && slabmalloc dict ./large set k v", "");
    slm_dict *dict = slm_dict_open("./large", NULL, NULL);

    cr_assert_not_null(dict);
    dict->state->busy = 1; /* as a death in mid-call leaves it */
    expect_output("slabmalloc run --size 192k -- slabmalloc dict ./large get k", "v\n");
    cr_assert_eq(dict->state->counters.recoveries, 1);
    slm_dict_close(dict);
}
