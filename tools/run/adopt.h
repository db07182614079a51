/* `create NAME SIZE` cannot know what the zone is for, and a heap needs tables that a pool lacks.
 */
#ifndef TOOLS_RUN_ADOPT_H
#define TOOLS_RUN_ADOPT_H

/* If the zone is an untagged pool of this user's that nobody has open or has allocated from, puts
 * a heap of its size and mode in its place. Otherwise does nothing: the heap will say what is
 * wrong. */
void adopt_unused_pool(const char *name);

#endif
