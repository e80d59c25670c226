/* Reading the clock that the kernel stamps files with. */
#include "addon.h"

#include <sys/mman.h>
#include <sys/stat.h>

static napi_value open_file_clock(napi_env env, napi_callback_info info) {
  (void)info;
  return outcome(env, memfd_create("swapfs-clock", MFD_CLOEXEC));
}

static napi_value read_file_clock(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  int descriptor = integer_argument(&call, 0);
  bytes_t result = bytes_argument(&call, 1);
  if (call.bad || result.length != 2 * sizeof(double)) return refuse(&call, "readFileClock: bad argument");

  struct stat status;
  if (futimens(descriptor, NULL) < 0 || fstat(descriptor, &status) < 0) return outcome(env, -1);
  memcpy(result.data, (double[]){status.st_ctim.tv_sec, status.st_ctim.tv_nsec}, result.length);
  return number(env, 0);
}

void export_clock_calls(napi_env env, napi_value exports) {
  export_function(env, exports, "openFileClock", open_file_clock);
  export_function(env, exports, "readFileClock", read_file_clock);
}
