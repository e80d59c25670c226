/* What Node lacks for block devices and the files on them. */
#include "ext4.h"

#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#define LOOP_CTL_ADD 0x4C80
#define LOOP_CTL_REMOVE 0x4C81
#define FIEMAP_HEADER_BYTES 32
#define FIEMAP_EXTENT_BYTES 56
#define FIEMAP_CAPACITY_OFFSET 24
#define FS_IOC_FIEMAP _IOWR('f', 11, char[FIEMAP_HEADER_BYTES])
#define SET_IO_FLUSHER 57
#define GET_IO_FLUSHER 58

static napi_value control_loop(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  int control = integer_argument(&call, 0);
  bool adds = integer_argument(&call, 1);
  long device = integer_argument(&call, 2);
  if (call.bad) return refuse(&call, "controlLoop: bad argument");
  return outcome(env, ioctl(control, adds ? LOOP_CTL_ADD : LOOP_CTL_REMOVE, device));
}

static napi_value make_block_node(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  const char *path = string_argument(&call, 0);
  unsigned major_number = integer_argument(&call, 1), minor_number = integer_argument(&call, 2);
  if (call.bad) return refuse(&call, "makeBlockNode: bad argument");
  return outcome(env, mknod(path, S_IFBLK | 0600, makedev(major_number, minor_number)));
}

static napi_value map_extents(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  int descriptor = integer_argument(&call, 0);
  bytes_t map = bytes_argument(&call, 1);
  if (call.bad || map.length < FIEMAP_HEADER_BYTES) return refuse(&call, "mapExtents: bad argument");
  uint32_t capacity = (map.length - FIEMAP_HEADER_BYTES) / FIEMAP_EXTENT_BYTES;
  memcpy(map.data + FIEMAP_CAPACITY_OFFSET, &capacity, sizeof capacity);
  return outcome(env, ioctl(descriptor, FS_IOC_FIEMAP, map.data));
}

static napi_value set_io_flusher(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  long is_on = integer_argument(&call, 0);
  if (call.bad) return refuse(&call, "setIoFlusher: bad argument");
  return outcome(env, prctl(SET_IO_FLUSHER, is_on, 0L, 0L, 0L));
}

static napi_value get_io_flusher(napi_env env, napi_callback_info info) {
  (void)info;
  return outcome(env, prctl(GET_IO_FLUSHER, 0L, 0L, 0L, 0L));
}

void export_block_calls(napi_env env, napi_value exports) {
  export_function(env, exports, "controlLoop", control_loop);
  export_function(env, exports, "makeBlockNode", make_block_node);
  export_function(env, exports, "mapExtents", map_extents);
  export_function(env, exports, "setIoFlusher", set_io_flusher);
  export_function(env, exports, "getIoFlusher", get_io_flusher);
}
