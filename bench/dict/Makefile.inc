# The dictionary beside OpenResty's. Pass options as in: make bench-dict BENCH='--rounds 3'
check_LTLIBRARIES += bench/dict/calls.la
bench_dict_calls_la_SOURCES = bench/dict/calls.c
bench_dict_calls_la_CPPFLAGS = $(BENCH_FLAGS) -fbuiltin
bench_dict_calls_la_LDFLAGS = $(BENCH_MODULE)
bench_dict_calls_la_LIBADD = libslabmalloc-core.la
EXTRA_DIST += bench/dict/compare.py bench/dict/calls.lua

check_PROGRAMS += bench/dict/worst
bench_dict_worst_CPPFLAGS = $(BENCH_FLAGS) -fbuiltin
bench_dict_worst_LDADD = lib/libcore.la

.PHONY: bench-dict bench-dict-tools
bench-dict-tools: bench/dict/calls.la bench/dict/worst

bench-dict: bench-dict-tools servers
	$(BENCH_INTERPRETER) -B $(top_srcdir)/bench/dict/compare.py --save bench/results/dict.json $(BENCH)
