/* Programs that bring their own malloc, as rustc and browsers do. */
#ifndef SLM_PRELOAD_RIVAL_H
#define SLM_PRELOAD_RIVAL_H

/* Says in one line that the loader gives the program's malloc precedence over ours. */
void slm_rival_warn(const char *program);

#endif
