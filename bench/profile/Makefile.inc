EXTRA_PROGRAMS += bench/holder
bench_holder_SOURCES = bench/profile/holder.c
bench_holder_CPPFLAGS = $(BENCH_FLAGS)
CLEANFILES += bench/holder$(EXEEXT)

bench-tools: bench/holder$(EXEEXT) slabmalloc$(EXEEXT)
