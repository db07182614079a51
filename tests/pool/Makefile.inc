POOL_PROGRAM_LIBS = tests/libsupport.la lib/libcore.la
check_PROGRAMS += tests/pool/kill_steps tests/pool/kill_storm
tests_pool_kill_steps_CPPFLAGS = $(SUITE_FLAGS)
tests_pool_kill_steps_LDADD = $(POOL_PROGRAM_LIBS)
# No victim is to be stepped through the dynamic linker.
tests_pool_kill_steps_LDFLAGS = -Wl,-z,now
tests_pool_kill_storm_CPPFLAGS = $(SUITE_FLAGS)
tests_pool_kill_storm_LDADD = $(POOL_PROGRAM_LIBS)

# -rpath makes libtool build a shared object, though it is never installed.
check_LTLIBRARIES += tests/pool/oracle.la
tests_pool_oracle_la_CPPFLAGS = $(SUITE_FLAGS)
tests_pool_oracle_la_LIBADD = lib/libcore.la
tests_pool_oracle_la_LDFLAGS = -module -avoid-version -shared -rpath /nowhere

if HAVE_CRITERION
check_PROGRAMS += tests/pool/pool_test
TESTS += tests/pool/pool_test
endif
tests_pool_pool_test_SOURCES = tests/pool/fixture.h \
	tests/pool/api_test.c tests/pool/check_test.c tests/pool/deaths_test.c \
	tests/pool/identity_test.c tests/pool/lock_test.c tests/pool/misuse_test.c \
	tests/pool/model.c tests/pool/model.h tests/pool/model_test.c
tests_pool_pool_test_CPPFLAGS = $(SUITE_FLAGS)
tests_pool_pool_test_LDADD = $(SUITE_LIBS) -lpthread

# What `make check` only samples. It takes some minutes.
.PHONY: check-deaths
check-deaths: tests/pool/kill_steps$(EXEEXT) tests/pool/kill_storm$(EXEEXT)
	tests/pool/kill_steps calls
	tests/pool/kill_steps repairs
	tests/pool/kill_steps takeover-kills
	tests/pool/kill_storm 100000
