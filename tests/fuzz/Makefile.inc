# make fuzz [FUZZ_SECONDS=600] [FUZZ_TARGETS="size zone"]; tests/fuzz/run has the details.
FUZZ_SECONDS = 10
FUZZ_TARGETS =
EXTRA_DIST += tests/fuzz

.PHONY: fuzz
fuzz:
	$(top_srcdir)/tests/fuzz/run fuzz $(FUZZ_SECONDS) $(FUZZ_TARGETS)
