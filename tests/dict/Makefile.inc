if HAVE_CRITERION
check_PROGRAMS += tests/dict/dict_test
TESTS += tests/dict/dict_test
endif
tests_dict_dict_test_SOURCES = \
	tests/dict/calls_test.c \
	tests/dict/copy_test.c \
	tests/dict/fixture.c tests/dict/fixture.h \
	tests/dict/kill_test.c \
	tests/dict/latency_test.c \
	tests/dict/model_test.c \
	tests/dict/move_test.c \
	tests/dict/nginx_test.c \
	tests/dict/ops.c tests/dict/ops.h \
	tests/dict/room_test.c \
	tests/dict/sharing_test.c \
	tests/dict/torn_test.c \
	tests/dict/zone_test.c
tests_dict_dict_test_CPPFLAGS = $(SUITE_FLAGS)
tests_dict_dict_test_LDADD = $(SUITE_LIBS) -lpthread
EXTRA_DIST += tests/dict/oracle.lua tests/dict/version-1.zone.gz

check_PROGRAMS += tests/dict/ratelimit
tests_dict_ratelimit_SOURCES = docs/examples/ratelimit.c
tests_dict_ratelimit_LDADD = libslabmalloc-core.la
