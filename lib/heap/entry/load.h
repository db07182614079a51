/* What the library's constructor and destructor do. */
#ifndef SLM_HEAP_ENTRY_LOAD_H
#define SLM_HEAP_ENTRY_LOAD_H

void slm_heap_load(char **arguments, char **environment);
void slm_heap_unload(void);

#endif
