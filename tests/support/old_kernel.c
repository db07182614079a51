/* Runs a command as on a kernel or emulator that lacks the madvise calls which free or populate.
 *
 *     old_kernel refuse COMMAND...     they fail with EINVAL
 *     old_kernel ignore COMMAND...     they return 0 and do nothing
 */
#include "os/raw.h"
#include "support/expect.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <string.h>
#include <sys/prctl.h>

#define LOAD(field)            BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))
#define SKIP(test, k, yes, no) BPF_JUMP(BPF_JMP | (test) | BPF_K, k, yes, no)

static void answer_advice_with(unsigned error)
{
    struct sock_filter rules[] = {LOAD(nr),
                                  SKIP(BPF_JEQ, SYS_madvise, 0, 4),
                                  LOAD(args[2]),
                                  SKIP(BPF_JEQ, MADV_DONTNEED, 1, 0),
                                  SKIP(BPF_JGE, MADV_POPULATE_READ, 0, 1),
                                  BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | error),
                                  BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
    struct sock_fprog filter = {.len = SLM_COUNT(rules), .filter = rules};

    EXPECT(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    EXPECT(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0);
}

int main(int count, char **arguments)
{
    EXPECT_MSG(count > 2, "usage: old_kernel refuse|ignore COMMAND...");
    bool refuses = strcmp(arguments[1], "refuse") == 0;
    char *page = slm_raw_map_blank(1, PROT_READ | PROT_WRITE);

    EXPECT(page != NULL && (refuses || strcmp(arguments[1], "ignore") == 0));
    answer_advice_with(refuses ? EINVAL : 0);
    *page = 1;
    EXPECT(madvise(page, 1, MADV_DONTNEED) == (refuses ? -1 : 0) && *page == 1);
    execvp(arguments[2], arguments + 2);
    perror(arguments[2]);
    return 127;
}
