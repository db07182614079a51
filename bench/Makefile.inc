# The benchmark; docs/benchmarks.md has the method. Nothing here is built by `make` or installed;
# `make check` builds it all, so that it cannot rot.
# Pass options as in: make bench BENCH='--workloads small-1 --rounds 3'

BENCH_INTERPRETER = /usr/bin/python3

# Without -fno-builtin the compiler could drop a malloc and its free.
BENCH_FLAGS = $(AM_CPPFLAGS) -I$(top_srcdir)/bench -I$(top_srcdir)/tests -fno-builtin
BENCH_COMMON = bench/workloads/worker.c bench/workloads/worker.h
BENCH_MODULE = -module -shared -avoid-version -rpath /nowhere
BENCH_EXPORTED = -std=c11 $(WARN_CFLAGS)

BENCH_BINARIES = bench/launch bench/probe bench/startup bench/workload
BENCH_MODULES = bench/nginx.la bench/empty.la bench/rounding.la bench/identify.la
check_PROGRAMS += $(BENCH_BINARIES)
check_LTLIBRARIES += $(BENCH_MODULES)
CLEANFILES += bench/compare bench/results/*.json bench/results/*.md bench/results/*.svg

bench_launch_SOURCES = bench/harness/launch.c $(BENCH_COMMON)
bench_launch_CPPFLAGS = $(BENCH_FLAGS)

bench_identify_la_SOURCES = bench/harness/identify.c
bench_identify_la_CPPFLAGS = $(BENCH_FLAGS)
bench_identify_la_LDFLAGS = $(BENCH_MODULE)
bench_identify_la_LIBADD = -ldl

bench_workload_SOURCES = bench/workloads/main.c bench/workloads/workloads.h \
	bench/workloads/batch.c bench/workloads/churn.c bench/workloads/growth.c \
	bench/workloads/handoff.c $(BENCH_COMMON)
bench_workload_CPPFLAGS = $(BENCH_FLAGS)
bench_workload_LDADD = -lpthread

bench_probe_SOURCES = bench/probes/main.c bench/probes/probes.h bench/probes/latency.c \
	bench/probes/patterns.c bench/probes/quiet.c bench/probes/scaling.c bench/probes/spike.c \
	$(BENCH_COMMON)
bench_probe_CPPFLAGS = $(BENCH_FLAGS)
bench_probe_LDFLAGS = -Wl,-z,now

bench_startup_SOURCES = bench/probes/startup.c $(BENCH_COMMON)
bench_startup_CPPFLAGS = $(BENCH_FLAGS)

bench_nginx_la_SOURCES = bench/nginx/compare.c bench/nginx/compare.h bench/nginx/pool.c \
	bench/nginx/region.c $(BENCH_COMMON)
bench_nginx_la_CPPFLAGS = $(BENCH_FLAGS)
bench_nginx_la_LDFLAGS = $(BENCH_MODULE)
bench_nginx_la_LIBADD = libslabmalloc-core.la

bench_empty_la_SOURCES = bench/probes/empty.c
bench_empty_la_LDFLAGS = $(BENCH_MODULE)

bench_rounding_la_SOURCES = bench/probes/rounding.c
bench_rounding_la_CPPFLAGS = $(BENCH_FLAGS)
bench_rounding_la_CFLAGS = $(BENCH_EXPORTED)
bench_rounding_la_LDFLAGS = $(BENCH_MODULE)

EXTRA_DIST += bench/benchmark.py bench/programs bench/runner

bench/compare: Makefile
	$(AM_V_GEN)$(MKDIR_P) bench && printf '#!/bin/sh\nexec %s -B "%s" --build "%s" "$$@"\n' \
		'$(BENCH_INTERPRETER)' '$(abs_top_srcdir)/bench/benchmark.py' '$(abs_top_builddir)' >$@ && \
		chmod +x $@

.PHONY: bench bench-quick bench-docs bench-tools bench-servers
bench-tools: $(lib_LTLIBRARIES) bench/compare $(BENCH_BINARIES) $(BENCH_MODULES) bench-dict-tools

# Without the servers the run goes on, and says which figures it lacks.
bench-servers: bench-tools
	-$(AM_V_at)$(MAKE) $(AM_MAKEFLAGS) --no-print-directory servers
	-$(AM_V_at)$(top_srcdir)/tests/unpack-servers '$(abs_top_builddir)/servers' postgresql

bench: bench-servers
	bench/compare $(BENCH)

bench-quick: bench-servers
	bench/compare --quick $(BENCH)

# Puts the figures of the last whole `make bench` into docs/benchmarks.md, its chart and README.md.
bench-docs: bench/compare
	bench/compare --load bench/results/full.json --publish

include bench/dict/Makefile.inc
include bench/profile/Makefile.inc
include bench/budget/Makefile.inc
include bench/musl/Makefile.inc
