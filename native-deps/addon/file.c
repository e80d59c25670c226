/* The calls on a whole file that Node lacks: locking it, finding its data, and preallocating it. */
#include "addon.h"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

static napi_value try_lock(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  int descriptor = integer_argument(&call, 0);
  bool is_shared = integer_argument(&call, 1);
  if (call.bad) return refuse(&call, "tryLock: bad argument");
  return outcome(env, flock(descriptor, (is_shared ? LOCK_SH : LOCK_EX) | LOCK_NB));
}

static napi_value seek_data(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  int descriptor = integer_argument(&call, 0);
  off_t offset = integer_argument(&call, 1);
  if (call.bad) return refuse(&call, "seekData: bad argument");
  return outcome(env, lseek(descriptor, offset, SEEK_DATA));
}

static napi_value preallocate(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  int descriptor = integer_argument(&call, 0);
  off_t offset = integer_argument(&call, 1);
  off_t count = integer_argument(&call, 2);
  if (call.bad) return refuse(&call, "preallocate: bad argument");
  int result;
  do result = fallocate(descriptor, 0, offset, count);
  while (result < 0 && errno == EINTR);
  return outcome(env, result);
}

void export_file_calls(napi_env env, napi_value exports) {
  export_function(env, exports, "tryLock", try_lock);
  export_function(env, exports, "seekData", seek_data);
  export_function(env, exports, "preallocate", preallocate);
}
