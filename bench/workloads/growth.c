/* Buffers that grow side by side through realloc. A step is one realloc. */
#include <string.h>

#include "workloads/workloads.h"

enum { BUFFERS = 64, VECTOR_ONE_IN = 8, MOST_APPENDED = 128 };

struct buffer {
    unsigned char *bytes;
    size_t size;
    size_t limit; /* at which it is done with */
};

static void buffer_drop(struct worker *worker, struct buffer *buffer)
{
    for (size_t at = 0; at < buffer->size; at += 509) {
        worker->checksum += buffer->bytes[at];
    }
    free(buffer->bytes);
    worker->calls++;
    *buffer = (struct buffer){0};
}

static void buffer_append(struct worker *worker, struct buffer *buffer, size_t more)
{
    buffer->bytes = block_checked(worker, realloc(buffer->bytes, buffer->size + more));
    memset(buffer->bytes + buffer->size, (unsigned char)worker->random, more);
    buffer->size += more;
}

/* Most are strings, which grow by what is appended to at most 256 KiB. The rest are vectors,
 * which grow by half to at most 2 MiB. */
void work_realloc(struct worker *worker)
{
    struct buffer buffers[BUFFERS] = {0};

    for (size_t step = 0; step < worker->steps; step++) {
        size_t index = pick_below(worker, BUFFERS);
        struct buffer *buffer = &buffers[index];
        int is_vector = index % VECTOR_ONE_IN == 0;

        if (buffer->size >= buffer->limit) {
            buffer_drop(worker, buffer);
            buffer->limit = pick_size(worker, 64, is_vector ? 15 : 12);
        }
        buffer_append(worker, buffer,
                      is_vector ? 16 + buffer->size / 2 : 1 + pick_below(worker, MOST_APPENDED));
    }
    for (size_t i = 0; i < BUFFERS; i++) {
        buffer_drop(worker, &buffers[i]);
    }
}
