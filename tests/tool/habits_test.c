/* What a Unix user expects of any command. */
#include "tool/harness.h"

#include <stdlib.h>

TOOL_SUITE(habits);

static const char *const subcommands[] = {"run",    "stat", "map",    "check", "plan",
                                          "create", "list", "remove", "dict",  "profile"};

static void for_each_subcommand(const char *line, int status, const char *out, const char *err)
{
    for (size_t i = 0; i < sizeof subcommands / sizeof *subcommands; i++) {
        setenv("C", subcommands[i], 1);
        expect(line, status, out, err);
    }
}

Test(habits, help_has_examples_and_exit_codes)
{
    expect("slabmalloc --help", 0, "Usage: *Examples:*Exit status:*", "");
    for_each_subcommand("slabmalloc --help | grep \"^  $C \"", 0, "?*", "");
    for_each_subcommand("slabmalloc $C --help", 0, "Usage: slabmalloc *Example*  slabmalloc *", "");
    expect_output("slabmalloc --version", "slabmalloc " PACKAGE_VERSION "\n");
}

Test(habits, wrong_usage_is_2_and_goes_to_stderr)
{
    expect("slabmalloc", 2, "", "Usage: *");
    expect("slabmalloc stats", 2, "", "slabmalloc: unknown command \"stats\"\nTry *");
    for_each_subcommand("slabmalloc $C --bogus", 2, "", "*unknown option \"--bogus\"\nTry *");
    expect("slabmalloc stat", 2, "", "*name or path, or --pid*");
    expect("slabmalloc stat --pid", 2, "", "*--pid needs a value*");
    expect("slabmalloc stat --pid ''", 2, "", "*not a whole number*");
    expect("slabmalloc stat --pid -1", 2, "", "*not a whole number*");
    expect("slabmalloc stat --pid 99999999999", 2, "", "*not between*");
    expect("slabmalloc stat x --json=no", 2, "", "*takes no value*");
    expect("slabmalloc stat x --json --prometheus", 2, "", "*either*");
    expect("slabmalloc \"$(printf '\\033[2J')\"", 2, "", "*\"\\x1b[[]2J\"*");
}

Test(habits, lost_output_is_a_failure)
{
    expect("slabmalloc plan --size 1m --block 8 >/dev/full", 1, "", "*cannot write the output*");
}

Test(habits, every_option_is_in_the_manual_and_completes)
{
    for_each_subcommand(
        "for option in $(slabmalloc $C --help | sed -n '/^Example/q; s/^  "
        "\\(--[a-z-]*\\).*/\\1/p');"
        "do grep -q \"Fl ${option#-}\" \"$SOURCE/man/slabmalloc.1\" || echo no page: $option;"
        "   \"$HERE/complete\" $C $option | grep -qx -- $option || echo no completion: $option;"
        "done",
        0, "", "");
}

Test(habits, the_guide_runs_as_printed)
{
    expect("sed -n \"/sudo/d; s/workers/$Z/; s/^[$] //p\" \"$SOURCE/docs/guide.md\" >guide; sh -e "
           "guide",
           0, "*shared heap, 256 MiB*owner pid*perl*entries   100000*", "*suggested size*");
    expect_output("grep plan guide | sh | grep -vxFf \"$SOURCE/docs/guide.md\"; true", "");
}

Test(habits, completion)
{
    expect_output("slabmalloc create --dict $Z 64k", "");
    expect_output("\"$HERE/complete\" c", "check\ncreate\n");
    expect_output("\"$HERE/complete\" stat --pr", "--prometheus\n");
    expect_output("test \"$(\"$HERE/complete\" map ${Z%?})\" = $Z", "");
    expect_output("test \"$(\"$HERE/complete\" run --size 1m --shared ${Z%?})\" = $Z", "");
    expect_output("\"$HERE/complete\" dict $Z fl", "flush-all\nflush-expired\n");
    expect_output("\"$HERE/complete\" dict --ttl = 5 $Z se", "set\n");
    expect_output("\"$HERE/complete\" dict $Z set --type n", "number\n");
    expect("\"$HERE/complete\" run --size 1m -- slabmallo", 0, "slabmalloc\n*", "");
    expect_output("\"$HERE/complete\" run ls --s", "");
    expect_output("\"$HERE/complete\" stat --pid $$ | grep -cx $$", "1\n");
    expect_output(
        ": >'/dev/shm/slabmalloc.'$Z'$(touch planted)'; \"$HERE/complete\" stat $Z | wc -l;"
        "test ! -e planted",
        "1\n");
}
