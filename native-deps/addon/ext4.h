/* What the files behind --fs ext4 share. The kernel's numbers are written out, since musl has no kernel headers. */
#ifndef SWAPFS_EXT4_H
#define SWAPFS_EXT4_H

#include "process.h"

#include <sys/ioctl.h>

/*
 * Mounts a filesystem outside every mount table, and returns the descriptor that keeps it, or -1. Each option is
 * "key" or "key=value" with a zero byte after it, and an empty one ends them. It allocates no memory.
 */
int mount_detached(const char *type, const char *options, bool is_read_only, unsigned attributes);
/* Puts such a mount at a path. */
int attach_mount(int mount, const char *target);

void export_detached_mount_calls(napi_env env, napi_value exports);
void export_block_calls(napi_env env, napi_value exports);
void export_ext4_helper_calls(napi_env env, napi_value exports);
void export_write_reserve_calls(napi_env env, napi_value exports);

#endif
