/* What Node lacks for I/O on swap files, and for its buffers. */
#include "addon.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/uio.h>
#include <unistd.h>

#define HUGE_PAGE_BYTES ((size_t)2 << 20)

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

static napi_value prefer_huge_pages(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  bytes_t bytes = bytes_argument(&call, 0);
  size_t skipped = -(uintptr_t)bytes.data % HUGE_PAGE_BYTES;
  if (call.bad) return refuse(&call, "preferHugePages: bad argument");
  /* Only advice, so a refusal is no error. */
  if (bytes.length > skipped) madvise(bytes.data + skipped, (bytes.length - skipped) & -HUGE_PAGE_BYTES, MADV_HUGEPAGE);
  return number(env, skipped);
}

static napi_value release_memory(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  bytes_t bytes = bytes_argument(&call, 0);
  if (call.bad) return refuse(&call, "releaseMemory: bad argument");
  /* The system's pages may be larger than ours, and the kernel would round the length up. */
  uintptr_t page_bytes = sysconf(_SC_PAGESIZE);
  uintptr_t first = ((uintptr_t)bytes.data + page_bytes - 1) & -page_bytes;
  uintptr_t end = ((uintptr_t)bytes.data + bytes.length) & -page_bytes;
  if (first < end) madvise((void *)first, end - first, MADV_DONTNEED);
  return NULL;
}

static napi_value preallocate(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  int descriptor = integer_argument(&call, 0);
  off_t count = integer_argument(&call, 1);
  if (call.bad) return refuse(&call, "preallocate: bad argument");
  return outcome(env, fallocate(descriptor, 0, 0, count));
}

void export_file_calls(napi_env env, napi_value exports) {
  export_function(env, exports, "releaseMemory", release_memory);
  export_function(env, exports, "preallocate", preallocate);
  export_function(env, exports, "preferHugePages", prefer_huge_pages);
  export_function(env, exports, "readCached", read_cached);
  export_function(env, exports, "startReading", start_reading);
  export_function(env, exports, "stopReadAhead", stop_read_ahead);
  export_function(env, exports, "tryLock", try_lock);
  export_function(env, exports, "seekData", seek_data);
}
