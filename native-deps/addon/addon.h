/* What the addon's files share. The calls are described in src/host/addon-calls. */
#ifndef SWAPFS_ADDON_H
#define SWAPFS_ADDON_H

#define _GNU_SOURCE
#define _FILE_OFFSET_BITS 64
#define NAPI_VERSION 8

#include <errno.h>
#include <node_api.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#include <unistd.h>

#define PAGE_BYTES 4096
#define MAX_ARGUMENTS 6

/* The arguments of one call. `bad` is set once any of them has the wrong type. */
typedef struct {
  napi_env env;
  napi_value values[MAX_ARGUMENTS];
  bool bad;
} call_t;

typedef struct {
  unsigned char *data;
  size_t length;
} bytes_t;

call_t begin_call(napi_env env, napi_callback_info info);
int64_t integer_argument(call_t *call, int index);
bytes_t bytes_argument(call_t *call, int index);
void *pointer_argument(call_t *call, int index);

napi_value refuse(call_t *call, const char *message);
napi_value number(napi_env env, int64_t value);
/* A system call's result, or minus errno. */
napi_value outcome(napi_env env, int64_t result);
void export_function(napi_env env, napi_value exports, const char *name, napi_callback function);

void export_mount_calls(napi_env env, napi_value exports);
void export_device_calls(napi_env env, napi_value exports);
void export_file_calls(napi_env env, napi_value exports);
void export_memory_calls(napi_env env, napi_value exports);
void export_page_cache_calls(napi_env env, napi_value exports);
void export_disk_queue_calls(napi_env env, napi_value exports);
void export_checksum_calls(napi_env env, napi_value exports);
void export_compress_calls(napi_env env, napi_value exports);
void export_range_calls(napi_env env, napi_value exports);
void export_clock_calls(napi_env env, napi_value exports);
void export_cipher_calls(napi_env env, napi_value exports);

#endif
