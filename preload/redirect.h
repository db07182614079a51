/* Pointing libc's allocation symbols at our functions.
 *
 * A plug-in that is opened with RTLD_DEEPBIND searches its own dependencies first, and so does
 * dlsym on a handle; RTLD_NEXT may start behind us. All find `free` in libc and never reach us. So
 * before the first such search we change the values in libc's symbol table, and leave the search
 * itself alone. C++ needs no more, since the runtime's operators call these functions. */
#ifndef SLM_PRELOAD_REDIRECT_H
#define SLM_PRELOAD_REDIRECT_H

#include <stdbool.h>

bool slm_is_redirected_name(const char *name);
/* Does the work once, and keeps errno. False if the system lets nothing write to the table. */
bool slm_redirect_libc(void);
/* For the archive, which cannot wrap dlopen and still be linked with a static libc: redirects now,
 * if any part of the program can open a library. */
void slm_redirect_libc_ahead(void);

#endif
