EXTRA_DIST += tests/tool/complete tests/tool/formats.py tests/tool/nginx.conf

check_PROGRAMS += tests/tool/tenant
tests_tool_tenant_CPPFLAGS = $(SUITE_FLAGS)
tests_tool_tenant_LDADD = lib/libcore.la

if HAVE_CRITERION
check_PROGRAMS += tests/tool/suite
TESTS += tests/tool/suite
tests_tool_suite_SOURCES = \
	tests/tool/harness.c tests/tool/harness.h \
	tests/tool/check_test.c \
	tests/tool/classes_test.c \
	tests/tool/dict_test.c \
	tests/tool/habits_test.c \
	tests/tool/map_test.c \
	tests/tool/nginx_test.c \
	tests/tool/numbers_test.c \
	tests/tool/plan_test.c \
	tests/tool/run_test.c \
	tests/tool/stat_test.c \
	tests/tool/zones_test.c
tests_tool_suite_CPPFLAGS = $(SUITE_FLAGS)
tests_tool_suite_LDADD = $(SUITE_LIBS)
endif
