/* System calls on swap files that Node lacks. */
#include "addon.h"

#include <sys/file.h>
#include <sys/uio.h>
#include <unistd.h>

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

static napi_value try_lock(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  int descriptor = integer_argument(&call, 0);
  if (call.bad) return refuse(&call, "tryLock: bad argument");
  return outcome(env, flock(descriptor, LOCK_EX | LOCK_NB));
}

static napi_value seek_data(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  int descriptor = integer_argument(&call, 0);
  off_t offset = integer_argument(&call, 1);
  if (call.bad) return refuse(&call, "seekData: bad argument");
  return outcome(env, lseek(descriptor, offset, SEEK_DATA));
}

void export_file_calls(napi_env env, napi_value exports) {
  export_function(env, exports, "readCached", read_cached);
  export_function(env, exports, "tryLock", try_lock);
  export_function(env, exports, "seekData", seek_data);
}
