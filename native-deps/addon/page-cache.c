/* Reads from the kernel's page cache that never wait for the disk, and advice on read-ahead. */
#include "addon.h"

#include <fcntl.h>
#include <sys/uio.h>

static napi_value read_cached(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  int descriptor = integer_argument(&call, 0);
  bytes_t target = bytes_argument(&call, 1);
  off_t offset = integer_argument(&call, 2);
  if (call.bad) return refuse(&call, "readCached: bad argument");
#ifdef RWF_NOWAIT
  struct iovec vector = {target.data, target.length};
  return outcome(env, preadv2(descriptor, &vector, 1, offset, RWF_NOWAIT));
#else
  return number(env, -EOPNOTSUPP);
#endif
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
