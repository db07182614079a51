# For a build with CC=musl-gcc: all that tests/musl/run and tests/heap/run-portable need.
EXTRA_DIST += tests/musl/run
EXTRA_PROGRAMS += tests/musl/guest
CLEANFILES += tests/musl/guest tests/musl/guest-static
tests_musl_guest_CPPFLAGS = $(SUITE_FLAGS)
# For the profiler, which musl-gcc alone leaves no way through the program's frames.
tests_musl_guest_LDFLAGS = -Wl,--eh-frame-hdr

tests/musl/guest-static: $(tests_musl_guest_OBJECTS) libslabmalloc.la
	$(AM_V_GEN)$(CC) $(CFLAGS) -static $(tests_musl_guest_LDFLAGS) -o $@ \
		$(tests_musl_guest_OBJECTS) .libs/libslabmalloc.a

.PHONY: musl-programs
musl-programs: heap-scenarios tests/heap/scenario-static tests/budget/family tests/musl/guest \
	tests/musl/guest-static
