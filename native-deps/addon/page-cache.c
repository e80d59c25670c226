/* Reads from the kernel's page cache that never wait for the disk, and advice on read-ahead. */
#include "addon.h"

#include <fcntl.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

/* RWF_NOWAIT. musl has neither it nor a wrapper for preadv2. */
#define READ_NO_WAIT 8

static napi_value read_cached(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  int descriptor = integer_argument(&call, 0);
  bytes_t target = bytes_argument(&call, 1);
  off_t offset = integer_argument(&call, 2);
  if (call.bad) return refuse(&call, "readCached: bad argument");
  struct iovec vector = {target.data, target.length};
  /* The offset goes in two halves. A 64-bit kernel takes all of it from the first. */
  return outcome(env, syscall(SYS_preadv2, descriptor, &vector, 1L, (long)offset, (long)(offset >> 32), READ_NO_WAIT));
}

static napi_value start_reading(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  int descriptor = integer_argument(&call, 0);
  off_t offset = integer_argument(&call, 1);
  off_t count = integer_argument(&call, 2);
  if (call.bad) return refuse(&call, "startReading: bad argument");
  /* Only advice, so a refusal is no error. */
  posix_fadvise(descriptor, offset, count, POSIX_FADV_WILLNEED);
  return NULL;
}

static napi_value stop_read_ahead(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  int descriptor = integer_argument(&call, 0);
  if (call.bad) return refuse(&call, "stopReadAhead: bad argument");
  posix_fadvise(descriptor, 0, 0, POSIX_FADV_RANDOM);
  return NULL;
}

void export_page_cache_calls(napi_env env, napi_value exports) {
  export_function(env, exports, "readCached", read_cached);
  export_function(env, exports, "startReading", start_reading);
  export_function(env, exports, "stopReadAhead", stop_read_ahead);
}
