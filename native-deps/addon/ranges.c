/* Calls on ranges of a swap file that may wait for the disk, and so run in Node's thread pool. */
#include "addon.h"

#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <uv.h>

/* The same numbers are in src/host/addon-calls/storage.ts. */
enum { PUNCH, READ_AHEAD, WRITE_BACK, CHECK_WRITES, SYNC };

/* The kernel reads at most its read-ahead window for one piece of advice. */
#define ADVICE_BYTES (128 << 10)

typedef struct {
  pthread_mutex_t running;
  bool has_run;
  /* The JS handle and the thread pool each hold the job. Only the main thread counts. */
  int holders;
  int action, descriptor, error;
  uint64_t nanoseconds;
  napi_async_work work;
  napi_ref on_done;
  size_t range_count;
  struct {
    double offset, length;
  } ranges[];
} job_t;

/* Returns 0 or an errno. */
static int act(int action, int descriptor, off_t offset, off_t length) {
  int result = 0;
  if (action == READ_AHEAD) {
    for (off_t done = 0; done < length && result == 0; done += ADVICE_BYTES) {
      off_t count = length - done < ADVICE_BYTES ? length - done : ADVICE_BYTES;
      result = posix_fadvise(descriptor, offset + done, count, POSIX_FADV_WILLNEED);
    }
    return result;
  }
  do {
    if (action == PUNCH) result = fallocate(descriptor, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, length);
    else if (action == SYNC) result = fdatasync(descriptor);
    else if (action == CHECK_WRITES) result = sync_file_range(descriptor, offset, length, SYNC_FILE_RANGE_WAIT_BEFORE);
    else result = sync_file_range(descriptor, offset, length, SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER);
  } while (result < 0 && errno == EINTR);
  return result < 0 ? errno : 0;
}

/* Whichever thread comes first runs the job, and the other waits for it. */
static void run_once(napi_env env, void *data) {
  (void)env;
  job_t *job = data;
  pthread_mutex_lock(&job->running);
  uint64_t start = uv_hrtime();
  for (size_t index = 0; !job->has_run && index < job->range_count && job->error == 0; index++) {
    job->error = act(job->action, job->descriptor, job->ranges[index].offset, job->ranges[index].length);
    job->nanoseconds = uv_hrtime() - start;
  }
  job->has_run = true;
  pthread_mutex_unlock(&job->running);
}

static void drop_reference(napi_env env, void *data, void *hint) {
  (void)env;
  (void)hint;
  job_t *job = data;
  if (--job->holders == 0) free(job);
}

static void complete(napi_env env, napi_status status, void *data) {
  (void)status;
  job_t *job = data;
  napi_value callback, receiver;
  napi_get_reference_value(env, job->on_done, &callback);
  napi_get_global(env, &receiver);
  napi_call_function(env, receiver, callback, 0, NULL, NULL);
  napi_delete_reference(env, job->on_done);
  napi_delete_async_work(env, job->work);
  drop_reference(env, job, NULL);
}

static napi_value start_range_job(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  int action = integer_argument(&call, 0);
  int descriptor = integer_argument(&call, 1);
  bytes_t ranges = bytes_argument(&call, 2);
  job_t *job = call.bad ? NULL : calloc(1, sizeof *job + ranges.length);
  if (job == NULL) return refuse(&call, "startRangeJob: bad argument, or no memory");
  pthread_mutex_init(&job->running, NULL);
  job->holders = 2;
  job->action = action;
  job->descriptor = descriptor;
  job->range_count = ranges.length / sizeof *job->ranges;
  memcpy(job->ranges, ranges.data, ranges.length);
  napi_value name, result;
  napi_create_reference(env, call.values[3], 1, &job->on_done);
  napi_create_string_utf8(env, "swapfs:ranges", NAPI_AUTO_LENGTH, &name);
  napi_create_async_work(env, NULL, name, run_once, complete, job, &job->work);
  napi_queue_async_work(env, job->work);
  napi_create_external(env, job, drop_reference, NULL, &result);
  return result;
}

static napi_value finish_range_job(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  job_t *job = pointer_argument(&call, 0);
  if (call.bad) return refuse(&call, "finishRangeJob: bad argument");
  run_once(env, job);
  return number(env, job->error ? -job->error : (int64_t)job->nanoseconds);
}

void export_range_calls(napi_env env, napi_value exports) {
  export_function(env, exports, "startRangeJob", start_range_job);
  export_function(env, exports, "finishRangeJob", finish_range_job);
}
