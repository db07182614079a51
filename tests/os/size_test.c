#include "os/size.h"
#include "support/expect.h"

#include <criterion/criterion.h>
#include <string.h>

#define MIB ((size_t)1 << 20)

static void expect_size(const char *text, size_t expected)
{
    size_t size = 0;
    const char *why = slm_size_parse(text, &size);

    EXPECT_MSG(why == NULL && size == expected, "\"%s\" gives %zu", text, size);
}

static void expect_refusal(const char *text, const char *cause)
{
    size_t size = 0;
    const char *why = slm_size_parse(text, &size);

    EXPECT_MSG(why != NULL && strstr(why, cause) != NULL, "\"%s\": %s", text, why ? why : "taken");
}

Test(size, is_read_as_people_type_it)
{
    static const char *const spellings[] = {
        "64m",      "64M",    "64MB",     "64mb",     "64MiB",       "64 MiB",     "64Mi", "064m",
        "67108864", "65536k", "0.0625 g", " 64m\r\n", "64\xc2\xa0M", "67108864 B", "64.m"};

    for (size_t i = 0; i < SLM_COUNT(spellings); i++) {
        expect_size(spellings[i], 64 * MIB);
    }
    expect_size("0", 0);
    expect_size("1.5g", 1536 * MIB);
    expect_size(".5m", MIB / 2);
    expect_size("0.001t", 1099511627);
    expect_size("1.99999999999999999999999999k", 2047);
}

Test(size, a_refusal_names_the_cause)
{
    expect_refusal("", "empty");
    expect_refusal(" \t", "empty");
    expect_refusal("-1m", "negative");
    expect_refusal("lots", "number");
    expect_refusal(".m", "number");
    expect_refusal("1,5g", "comma");
    expect_refusal("1.5", "needs a unit");
    expect_refusal("64x", "unit");
    expect_refusal("64mm", "unit");
    expect_refusal("6 4m", "unit");
    expect_refusal("0x100", "hexadecimal");
    expect_refusal("1e6", "exponent");
}

Test(size, never_wraps_around)
{
    bool wide = sizeof(size_t) == 8;

    expect_size(wide ? "18446744073709551615" : "4294967295", SIZE_MAX);
    expect_refusal(wide ? "18446744073709551616" : "4294967296", "too large");
    expect_refusal(wide ? "16777216t" : "4g", "too large");
    expect_refusal("99999999999999999999999", "too large");
}

Test(size, is_printed_to_a_tenth_of_its_unit)
{
    cr_assert_str_eq(slm_size_format(0).text, "0 B");
    cr_assert_str_eq(slm_size_format(1023).text, "1023 B");
    cr_assert_str_eq(slm_size_format(12288).text, "12 KiB");
    cr_assert_str_eq(slm_size_format(1126).text, "1.1 KiB");
    cr_assert_str_eq(slm_size_format(MIB - 1).text, "1 MiB");
    cr_assert_str_eq(slm_size_format(1536 * MIB).text, "1.5 GiB");
    cr_assert_str_eq(slm_size_format(UINT64_MAX).text, "16 EiB");
}
