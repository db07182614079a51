/* Where a zone goes: at an address that other processes, now and later, will also have free. */
#ifndef SLM_ZONE_ADDRESS_H
#define SLM_ZONE_ADDRESS_H

#include "os/compiler.h"

/* Maps the file just there, and over nothing. NULL with errno, which is EEXIST if it is in use. */
void *slm_address_map_at(int fd, uintptr_t address, size_t length, int protection);

/* Chooses for a new zone of that name (NULL: anonymous), and maps it. NULL with errno. */
void *slm_address_map_new(int fd, size_t length, const char *name);

#endif
