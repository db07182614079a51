# Without -no-install, libtool would put a shell script, and its processes, into the arena.
check_PROGRAMS += tests/shared/member tests/shared/forks docs/examples/handoff
tests_shared_member_SOURCES = tests/shared/member.c tests/shared/load.c tests/shared/load.h \
	tests/shared/inside.c tests/shared/inside.h tests/shared/early.h tests/shared/orders.h \
	tests/shared/stamp.h
tests_shared_member_CPPFLAGS = $(SUITE_FLAGS)
tests_shared_member_LDADD = libslabmalloc.la
# Static, so that it can stop for a tracer before the heap's constructor joins the arena.
tests_shared_member_LDFLAGS = -no-install -pthread -static-libtool-libs -Wl,-z,now

tests_shared_forks_SOURCES = tests/shared/forks.c tests/shared/forks.h tests/shared/inside.c \
	tests/shared/fork_limits.c tests/shared/fork_signals.c tests/shared/fork_threads.c \
	tests/shared/fork_interrupted.c tests/shared/fork_locks.c tests/shared/fork_memory.c
tests_shared_forks_CPPFLAGS = $(SUITE_FLAGS)
tests_shared_forks_LDADD = libslabmalloc.la
tests_shared_forks_LDFLAGS = -no-install -pthread

docs_examples_handoff_CPPFLAGS =

EXTRA_DIST += tests/shared/version1.heap.gz

if HAVE_CRITERION
check_PROGRAMS += tests/shared/shared_test
TESTS += tests/shared/shared_test
endif
tests_shared_shared_test_SOURCES = tests/shared/crew.c tests/shared/crew.h \
	tests/shared/image.c tests/shared/image.h tests/programs/workload.c \
	tests/shared/sharing_test.c tests/shared/reclaim_test.c tests/shared/fork_test.c \
	tests/shared/holder_test.c tests/shared/kill_test.c tests/shared/load_test.c \
	tests/shared/stored_test.c
tests_shared_shared_test_CPPFLAGS = $(SUITE_FLAGS)
tests_shared_shared_test_LDADD = $(SUITE_LIBS)
