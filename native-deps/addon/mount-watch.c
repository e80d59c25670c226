/* Tells when the mount table changes. The kernel signals that as POLLPRI, which Node cannot wait for. */
#include "process.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>
#include <uv.h>

static void on_change(uv_poll_t *poll, int status, int events) {
  (void)status;
  (void)events;
  /* The queue holds one call, so a burst of changes is reported once. */
  napi_call_threadsafe_function(poll->data, NULL, napi_tsfn_nonblocking);
}

static napi_value watch_mount_table(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  uv_loop_t *loop;
  napi_value name;
  napi_threadsafe_function callback;
  if (call.bad || napi_get_uv_event_loop(env, &loop) != napi_ok ||
      napi_create_string_utf8(env, "swapfs:mount-table", NAPI_AUTO_LENGTH, &name) != napi_ok ||
      napi_create_threadsafe_function(env, call.values[0], NULL, name, 1, 1, NULL, NULL, NULL, NULL, &callback) != napi_ok) {
    return refuse(&call, "watchMountTable: bad argument");
  }
  napi_unref_threadsafe_function(env, callback);

  int table = open("/proc/self/mountinfo", O_RDONLY | O_CLOEXEC);
  if (table < 0) return outcome(env, table);
  uv_poll_t *poll = malloc(sizeof *poll);
  int result = poll ? uv_poll_init(loop, poll, table) : UV_ENOMEM;
  if (result < 0) {
    free(poll);
    close(table);
    return number(env, result);
  }
  poll->data = callback;
  uv_unref((uv_handle_t *)poll);
  return number(env, uv_poll_start(poll, UV_PRIORITIZED, on_change));
}

void export_mount_watch_calls(napi_env env, napi_value exports) {
  export_function(env, exports, "watchMountTable", watch_mount_table);
}
