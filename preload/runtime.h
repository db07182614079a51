/* The program's C++ runtime, which we reach without depending on it. */
#ifndef SLM_PRELOAD_RUNTIME_H
#define SLM_PRELOAD_RUNTIME_H

typedef void slm_function(void);

/* The current std::new_handler, or NULL. */
slm_function *slm_runtime_new_handler(void);
/* Aborts if there is no runtime to throw it. */
_Noreturn void slm_runtime_throw_bad_alloc(void);
/* The runtime's own function of that mangled name, or NULL. What is found is kept in `found`. */
slm_function *slm_runtime_find(const char *name, slm_function **found);

#endif
