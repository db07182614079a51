if HAVE_CRITERION
check_PROGRAMS += tests/os/os_test
TESTS += tests/os/os_test
endif
tests_os_os_test_SOURCES = tests/os/process_test.c tests/os/size_test.c tests/os/system_test.c \
	tests/os/text_test.c tests/os/hang_test.c
tests_os_os_test_CPPFLAGS = $(SUITE_FLAGS)
tests_os_os_test_LDADD = $(SUITE_LIBS) -lpthread
