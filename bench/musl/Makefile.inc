# A second build, for musl. Without it the run goes on, and says that it lacks those figures.
.PHONY: bench-musl
bench: bench-musl
bench-musl:
	-$(AM_V_at)$(MKDIR_P) bench/musl/build && cd bench/musl/build && \
		{ test -e Makefile || '$(abs_top_srcdir)/configure' --quiet --disable-static CC=musl-gcc; } && \
		$(MAKE) $(AM_MAKEFLAGS) libslabmalloc.la bench/launch bench/workload bench/identify.la

clean-local: clean-bench-musl
.PHONY: clean-bench-musl
clean-bench-musl:
	rm -rf bench/musl/build
