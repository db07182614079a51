#include "kernel.h"

#include "scenario.h"

#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#define MOST_RULES 64

/* Offsets of an argument's halves, on a little-endian machine. */
#define LOW_HALF(n)  offsetof(struct seccomp_data, args[n])
#define HIGH_HALF(n) (LOW_HALF(n) + 4)

#define LOAD(offset)           BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offset)
#define LOAD_CALL              LOAD(offsetof(struct seccomp_data, nr))
#define SKIP(test, k, yes, no) BPF_JUMP(BPF_JMP | (test) | BPF_K, (unsigned)(k), yes, no)
#define VERDICT(action)        BPF_STMT(BPF_RET | BPF_K, action)

static const char *read_proc(const char *path)
{
    static char text[256 * KIB];
    int fd = open(path, O_RDONLY);
    size_t length = 0;

    EXPECT(fd >= 0);
    for (ssize_t got = 0; (got = read(fd, text + length, sizeof text - 1 - length)) > 0;) {
        length += (size_t)got;
    }
    EXPECT_MSG(length < sizeof text - 1, "%s is too long", path);
    close(fd);
    text[length] = '\0';
    return text;
}

size_t status_bytes(const char *field)
{
    const char *line = strstr(read_proc("/proc/self/status"), field);

    EXPECT(line != NULL);
    return strtoul(line + strlen(field), NULL, 10) * KIB;
}

size_t resident_bytes(void)
{
    return status_bytes("VmRSS:");
}

size_t page_faults(void)
{
    struct rusage usage;

    EXPECT(getrusage(RUSAGE_SELF, &usage) == 0);
    return (size_t)(usage.ru_minflt + usage.ru_majflt);
}

size_t mapping_count(void)
{
    size_t count = 0;

    for (const char *at = read_proc("/proc/self/maps"); *at != '\0'; at++) {
        count += *at == '\n';
    }
    return count;
}

bool mapping_has_flag(const void *address, const char *flag)
{
    /* Each entry begins with its range and ends with its flags. */
    for (const char *entry = read_proc("/proc/self/smaps");;) {
        const char *flags = strstr(entry, "VmFlags:");
        char *dash = NULL;

        EXPECT_MSG(flags != NULL, "%p is not mapped", address);
        size_t length = strcspn(flags, "\n");

        if (strtoul(entry, &dash, 16) <= (uintptr_t)address &&
            (uintptr_t)address < strtoul(dash + 1, NULL, 16)) {
            return memmem(flags + strlen("VmFlags:"), length - strlen("VmFlags:"), flag, 2) != NULL;
        }
        entry = flags + length + 1;
    }
}

static void install(struct sock_filter *rules, size_t count)
{
    struct sock_fprog filter = {.len = (unsigned short)count, .filter = rules};

    EXPECT(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    EXPECT(syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_TSYNC, &filter) == 0);
}

static void name_forbidden_call(int signal, siginfo_t *info, void *context)
{
    (void)context;
    EXPECT_MSG(signal != SIGSYS, "system call %d was made", info->si_syscall);
}

static size_t add_allowances(struct sock_filter *rules, size_t length, const int *calls,
                             size_t count)
{
    EXPECT(length + 2 * count < MOST_RULES);
    for (size_t i = 0; i < count; i++) {
        rules[length++] = (struct sock_filter)SKIP(BPF_JEQ, calls[i], 0, 1);
        rules[length++] = (struct sock_filter)VERDICT(SECCOMP_RET_ALLOW);
    }
    return length;
}

void allow_only_calls(const int *calls, size_t count)
{
    static const int always[] = {SYS_write, SYS_exit_group};
    static const int when_shared[] = {
        SYS_openat,
        SYS_close,
        SYS_statx,
#ifdef SYS_fcntl64
        SYS_fcntl64,
#else
        SYS_fcntl,
#endif
    };
    struct sigaction action = {.sa_sigaction = name_forbidden_call, .sa_flags = SA_SIGINFO};
    struct sock_filter rules[MOST_RULES] = {LOAD_CALL};
    size_t length = add_allowances(rules, 1, always, COUNT(always));

    length = add_allowances(rules, length, calls, count);
    length =
        add_allowances(rules, length, when_shared, heap_usage().shared ? COUNT(when_shared) : 0);
    EXPECT(sigaction(SIGSYS, &action, NULL) == 0);
    rules[length++] = (struct sock_filter)VERDICT(SECCOMP_RET_TRAP);
    install(rules, length);
}

void make_call_fail(int call, int error)
{
    struct sock_filter rules[] = {LOAD_CALL, SKIP(BPF_JEQ, call, 0, 1),
                                  VERDICT(SECCOMP_RET_ERRNO | (unsigned)error),
                                  VERDICT(SECCOMP_RET_ALLOW)};

    install(rules, COUNT(rules));
}

/* mmap and mprotect both have the length second and the protection third. */
void refuse_commitments_over(size_t most)
{
    struct sock_filter rules[] = {LOAD_CALL,
                                  SKIP(BPF_JEQ, MAP_CALL, 1, 0),
                                  SKIP(BPF_JEQ, SYS_mprotect, 0, 7),
                                  LOAD(LOW_HALF(2)),
                                  SKIP(BPF_JSET, PROT_WRITE, 0, 5),
                                  LOAD(HIGH_HALF(1)),
                                  SKIP(BPF_JGT, 0, 2, 0),
                                  LOAD(LOW_HALF(1)),
                                  SKIP(BPF_JGT, most, 0, 1),
                                  VERDICT(SECCOMP_RET_ERRNO | ENOMEM),
                                  VERDICT(SECCOMP_RET_ALLOW)};

    install(rules, COUNT(rules));
}
