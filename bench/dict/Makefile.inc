# The dictionary beside OpenResty's. Pass options as in: make bench-dict BENCH='--rounds 3'
check_LTLIBRARIES += bench/dict/duel.la
bench_dict_duel_la_SOURCES = bench/dict/duel.c
bench_dict_duel_la_CPPFLAGS = $(BENCH_FLAGS) -fbuiltin
bench_dict_duel_la_LDFLAGS = $(BENCH_MODULE)
bench_dict_duel_la_LIBADD = libslabmalloc-core.la
EXTRA_DIST += bench/dict/compare.py bench/dict/duel.lua

.PHONY: bench-dict bench-dict-tools
bench-dict-tools: bench/dict/duel.la

bench-dict: bench-dict-tools servers
	$(BENCH_INTERPRETER) -B $(top_srcdir)/bench/dict/compare.py --save bench/results/dict.json $(BENCH)
