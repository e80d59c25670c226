/* What the files that deal with mounts and child processes share. */
#ifndef SWAPFS_PROCESS_H
#define SWAPFS_PROCESS_H

#include "addon.h"

#include <sys/types.h>

/* An argument of zero or more strings, each ended by a zero byte. */
bytes_t strings_argument(call_t *call, int index);
/* An argument of exactly one such string. */
const char *string_argument(call_t *call, int index);

/* The child has every signal blocked, so that none of Node's handlers runs in it. It must not allocate memory. */
pid_t fork_blocked(void);
/*
 * Forks a child that may get stuck in a mount. It holds nothing that others wait for, such as a pipe or /dev/fuse:
 * its only descriptor is `kept`, as number 0, or none if that is -1. It is killed when its parent ends.
 */
pid_t fork_expendable(int kept, long descriptor_limit);
bool may_mount(void);

void export_process_calls(napi_env env, napi_value exports);
void export_command_calls(napi_env env, napi_value exports);
void export_mount_watch_calls(napi_env env, napi_value exports);
void export_relay_calls(napi_env env, napi_value exports);

#endif
