#include "budget/segment.h"

#include "os/system.h"

#include <errno.h>
#include <string.h>
#include <sys/shm.h>

#define FAILED ((void *)-1)

slm_budget_table *slm_segment_create(slm_segment *segment, bool lasting)
{
    segment->key = slm_random_seed() >> 32;
    segment->id = shmget(IPC_PRIVATE, sizeof(slm_budget_table), IPC_CREAT | (int)segment->mode);
    if (segment->id < 0) {
        return NULL;
    }
    slm_budget_table *table = shmat(segment->id, NULL, 0);

    /* Linux lets others attach a segment that is marked for removal. */
    if (table == FAILED || !lasting) {
        slm_segment_remove(segment->id);
    }
    if (table == FAILED) {
        return NULL;
    }
    memcpy(table->magic, SLM_BUDGET_MAGIC, sizeof table->magic);
    table->key = segment->key;
    table->size = segment->size;
    return table;
}

/* NULL with errno, which is EINVAL if the number is not that of a budget's segment. */
static slm_budget_table *attach(int id, bool read_only, unsigned *mode)
{
    struct shmid_ds status;

    if (shmctl(id, IPC_STAT, &status) != 0) {
        return NULL;
    }
    errno = EINVAL;
    slm_budget_table *table =
        status.shm_segsz == sizeof *table ? shmat(id, NULL, read_only ? SHM_RDONLY : 0) : FAILED;

    if (table == FAILED) {
        return NULL;
    }
    if (memcmp(table->magic, SLM_BUDGET_MAGIC, sizeof table->magic) != 0) {
        slm_segment_detach(table);
        errno = EINVAL;
        return NULL;
    }
    *mode = status.shm_perm.mode & 0777U;
    return table;
}

slm_budget_table *slm_segment_attach(const slm_segment *segment, bool read_only, slm_text *why)
{
    unsigned mode = 0;
    slm_budget_table *table = attach(segment->id, read_only, &mode);

    if (table != NULL && table->key == segment->key && table->size == segment->size) {
        return table;
    }
    if (table != NULL) {
        slm_segment_detach(table);
        errno = EINVAL;
    }
    slm_text_add(why, "%s",
                 errno == EINVAL || errno == EIDRM
                     ? "its shared memory is gone, overwritten or in another IPC namespace"
                 : errno == EACCES ? "its mode shuts this user out"
                 : errno == ENOMEM ? "there is no address space for its shared memory"
                                   : "this process may not use System V shared memory");
    return NULL;
}

void slm_segment_detach(const slm_budget_table *table)
{
    shmdt(table);
}

bool slm_segment_describe(int id, slm_segment *segment)
{
    unsigned mode = 0;
    const slm_budget_table *table = attach(id, true, &mode);

    if (table != NULL) {
        *segment = (slm_segment){.size = table->size, .key = table->key, .id = id, .mode = mode};
        slm_segment_detach(table);
    }
    return table != NULL;
}

void slm_segment_remove(int id)
{
    int saved = errno;

    shmctl(id, IPC_RMID, NULL);
    errno = saved;
}

bool slm_segment_remove_named_by(uint64_t device, uint64_t inode)
{
    struct shmid_ds status;
    struct shm_info all;
    unsigned mode = 0;
    bool found = false;

    for (int index = shmctl(0, SHM_INFO, (void *)&all); index >= 0; index--) {
        int id = shmctl(index, SHM_STAT, &status);
        const slm_budget_table *table = id >= 0 ? attach(id, true, &mode) : NULL;

        if (table == NULL) {
            continue;
        }
        if (table->device == device && table->inode == inode &&
            (status.shm_perm.mode & SHM_DEST) == 0) {
            slm_segment_remove(id);
            found = true;
        }
        slm_segment_detach(table);
    }
    return found;
}
