/* The file calls that zones need, made directly as in os/raw.h, and alike on 32 and 64 bits. */
#ifndef SLM_ZONE_IO_H
#define SLM_ZONE_IO_H

#include "os/raw.h"

#include <sys/stat.h>

typedef struct slm_file_status {
    uint64_t device;
    uint64_t inode;
    uint64_t size;
    uint64_t stored;     /* bytes with storage behind them */
    uint64_t changed_ns; /* its ctime */
    unsigned owner;
    unsigned mode; /* with the file's type */
} slm_file_status;

/* Those that return false or -1 set errno. */

bool slm_io_stat(int fd, slm_file_status *status);
/* Does not follow a symbolic link. */
bool slm_io_stat_at(const char *path, slm_file_status *status);

/* Moves a descriptor above 2, or a program that has closed stdout would print into the zone.
 * Passes -1 on. */
int slm_io_above_stdio(int fd);
/* Keeps errno, and takes -1. */
void slm_io_close(int fd);

/* The bytes read, which are fewer only at the file's end. */
ssize_t slm_io_read_at(int fd, void *buffer, size_t size, uint64_t offset);
/* Puts storage behind a range, and lengthens the file if need be. */
bool slm_io_allocate(int fd, uint64_t offset, uint64_t size);
/* Takes the storage from behind a range, which then reads as zero. */
bool slm_io_punch_hole(int fd, uint64_t offset, uint64_t size);
bool slm_io_is_overlay(int fd);
/* The bytes by which a file here can still grow; UINT64_MAX if nobody knows. */
uint64_t slm_io_free_space(int fd);

typedef struct slm_fd_path {
    char text[48];
} slm_fd_path;

/* A descriptor's name under /proc. */
slm_fd_path slm_io_path_of(int fd);

void slm_io_sleep(unsigned milliseconds);

#endif
