/* Reading, writing and polling /dev/fuse. */
#include "addon.h"

#include <stdlib.h>
#include <unistd.h>
#include <uv.h>

static napi_value read_spinning(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  int descriptor = integer_argument(&call, 0);
  bytes_t target = bytes_argument(&call, 1);
  uint64_t spin_nanoseconds = integer_argument(&call, 2) * 1000;
  if (call.bad) return refuse(&call, "readSpinning: bad argument");

  uint64_t deadline = 0;
  for (;;) {
    ssize_t count = read(descriptor, target.data, target.length);
    /* ENOENT: the request was interrupted while it was being handed over. */
    if (count >= 0 || (errno != EAGAIN && errno != EINTR && errno != ENOENT)) return outcome(env, count);
    uint64_t now = uv_hrtime();
    if (deadline == 0) deadline = now + spin_nanoseconds;
    if (now >= deadline) return number(env, 0);
  }
}

static napi_value send_message(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  int descriptor = integer_argument(&call, 0);
  bytes_t message = bytes_argument(&call, 1);
  size_t count = integer_argument(&call, 2);
  if (call.bad || count > message.length) return refuse(&call, "send: bad argument");
  return outcome(env, write(descriptor, message.data, count));
}

typedef struct {
  uv_poll_t poll;
  napi_env env;
  napi_ref callback;
  napi_async_context context;
} watcher_t;

static void on_ready(uv_poll_t *poll, int status, int events) {
  (void)status; /* The callback's own read reports any error. */
  (void)events;
  watcher_t *watcher = poll->data;
  napi_env env = watcher->env;
  napi_handle_scope scope;
  napi_value callback, receiver, thrown;
  napi_open_handle_scope(env, &scope);
  napi_get_reference_value(env, watcher->callback, &callback);
  napi_get_global(env, &receiver);
  if (napi_make_callback(env, watcher->context, receiver, callback, 0, NULL, NULL) == napi_pending_exception) {
    napi_get_and_clear_last_exception(env, &thrown);
    napi_fatal_exception(env, thrown);
  }
  napi_close_handle_scope(env, scope);
}

static napi_value watch(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  int descriptor = integer_argument(&call, 0);
  uv_loop_t *loop;
  if (call.bad || napi_get_uv_event_loop(env, &loop) != napi_ok) return refuse(&call, "watch: bad argument");
  watcher_t *watcher = calloc(1, sizeof *watcher);
  if (watcher == NULL || uv_poll_init(loop, &watcher->poll, descriptor) < 0) {
    free(watcher);
    return refuse(&call, "watch: the descriptor cannot be polled");
  }
  napi_value name, result;
  watcher->poll.data = watcher;
  watcher->env = env;
  napi_create_reference(env, call.values[1], 1, &watcher->callback);
  napi_create_string_utf8(env, "swapfs:device", NAPI_AUTO_LENGTH, &name);
  napi_async_init(env, call.values[1], name, &watcher->context);
  uv_poll_start(&watcher->poll, UV_READABLE, on_ready);
  napi_create_external(env, watcher, NULL, NULL, &result);
  return result;
}

static void on_closed(uv_handle_t *handle) {
  watcher_t *watcher = handle->data;
  napi_handle_scope scope;
  napi_open_handle_scope(watcher->env, &scope);
  napi_async_destroy(watcher->env, watcher->context);
  napi_delete_reference(watcher->env, watcher->callback);
  napi_close_handle_scope(watcher->env, scope);
  free(watcher);
}

/* Must be called at most once for a watcher. */
static napi_value unwatch(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  watcher_t *watcher = pointer_argument(&call, 0);
  if (call.bad) return refuse(&call, "unwatch: bad argument");
  uv_close((uv_handle_t *)&watcher->poll, on_closed);
  return NULL;
}

static napi_value kernel_page_bytes(napi_env env, napi_callback_info info) {
  (void)info;
  return number(env, sysconf(_SC_PAGESIZE));
}

void export_device_calls(napi_env env, napi_value exports) {
  export_function(env, exports, "kernelPageBytes", kernel_page_bytes);
  export_function(env, exports, "readSpinning", read_spinning);
  export_function(env, exports, "send", send_message);
  export_function(env, exports, "watch", watch);
  export_function(env, exports, "unwatch", unwatch);
}
