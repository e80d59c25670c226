/* The entry point, and the passing of values between JS and C. */
#include "addon.h"

call_t begin_call(napi_env env, napi_callback_info info) {
  call_t call = {.env = env};
  size_t count = MAX_ARGUMENTS;
  call.bad = napi_get_cb_info(env, info, &count, call.values, NULL, NULL) != napi_ok;
  return call;
}

int64_t integer_argument(call_t *call, int index) {
  int64_t value = 0;
  call->bad |= napi_get_value_int64(call->env, call->values[index], &value) != napi_ok;
  return value;
}

bytes_t bytes_argument(call_t *call, int index) {
  bytes_t bytes = {0};
  call->bad |= napi_get_buffer_info(call->env, call->values[index], (void **)&bytes.data, &bytes.length) != napi_ok;
  return bytes;
}

void *pointer_argument(call_t *call, int index) {
  void *pointer = NULL;
  call->bad |= napi_get_value_external(call->env, call->values[index], &pointer) != napi_ok;
  return pointer;
}

napi_value refuse(call_t *call, const char *message) {
  napi_throw_error(call->env, NULL, message);
  return NULL;
}

napi_value number(napi_env env, int64_t value) {
  napi_value result = NULL;
  /* A small integer is made without an allocation. */
  if (value == (int32_t)value) napi_create_int32(env, value, &result);
  else napi_create_int64(env, value, &result);
  return result;
}

napi_value outcome(napi_env env, int64_t result) { return number(env, result < 0 ? -errno : result); }

void export_function(napi_env env, napi_value exports, const char *name, napi_callback function) {
  napi_value value;
  if (napi_create_function(env, name, NAPI_AUTO_LENGTH, function, NULL, &value) == napi_ok) {
    napi_set_named_property(env, exports, name, value);
  }
}

NAPI_MODULE_INIT() {
  export_mount_calls(env, exports);
  export_device_calls(env, exports);
  export_file_calls(env, exports);
  export_memory_calls(env, exports);
  export_page_cache_calls(env, exports);
  export_disk_queue_calls(env, exports);
  export_checksum_calls(env, exports);
  export_compress_calls(env, exports);
  export_range_calls(env, exports);
  export_clock_calls(env, exports);
  export_cipher_calls(env, exports);
  return exports;
}
