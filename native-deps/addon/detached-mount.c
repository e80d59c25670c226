/* The mount API of Linux 5.2, which older C libraries lack. Its calls have the same numbers on every processor. */
#include "ext4.h"

#include <fcntl.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { CALL_MOVE_MOUNT = 429, CALL_FSOPEN, CALL_FSCONFIG, CALL_FSMOUNT };
enum { SET_FLAG = 0, SET_STRING = 1, CREATE = 6 };
#define CLOSE_ON_EXEC 1
#define FROM_EMPTY_PATH 4
#define STATX_DO_NOT_SYNC 0x4000
#define STATX_WORDS 64
#define STATX_DEVICE_MINOR_WORD 35

static bool set_option(int context, const char *option) {
  char key[64] = {0};
  const char *equals = strchr(option, '=');
  if (equals == NULL || equals - option >= (int)sizeof key) return syscall(CALL_FSCONFIG, context, SET_FLAG, option, NULL, 0) == 0;
  memcpy(key, option, equals - option);
  return syscall(CALL_FSCONFIG, context, SET_STRING, key, equals + 1, 0) == 0;
}

int mount_detached(const char *type, const char *options, bool is_read_only, unsigned attributes) {
  int context = syscall(CALL_FSOPEN, type, CLOSE_ON_EXEC);
  if (context < 0) return -1;
  bool is_set = !is_read_only || set_option(context, "ro");
  for (const char *option = options; is_set && *option; option += strlen(option) + 1) is_set = set_option(context, option);
  bool is_created = is_set && syscall(CALL_FSCONFIG, context, CREATE, NULL, NULL, 0) == 0;
  int mount = is_created ? syscall(CALL_FSMOUNT, context, CLOSE_ON_EXEC, attributes) : -1;
  int error = errno;
  close(context);
  errno = error;
  return mount;
}

int attach_mount(int mount, const char *target) {
  return syscall(CALL_MOVE_MOUNT, mount, "", AT_FDCWD, target, FROM_EMPTY_PATH);
}

static napi_value mount_detached_call(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  const char *type = string_argument(&call, 0);
  bytes_t options = strings_argument(&call, 1);
  if (call.bad || options.length == 0 || (options.length > 1 && options.data[options.length - 2] != 0)) {
    return refuse(&call, "mountDetached: bad argument");
  }
  return outcome(env, mount_detached(type, (char *)options.data, false, 0));
}

/* With no field asked for, FUSE answers without its daemon. */
static napi_value minor_of_mount(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  int mount = integer_argument(&call, 0);
  if (call.bad) return refuse(&call, "minorOfMount: bad argument");
  uint32_t status[STATX_WORDS];
  long result = syscall(SYS_statx, mount, "", AT_EMPTY_PATH | STATX_DO_NOT_SYNC, 0, status);
  return outcome(env, result < 0 ? result : (long)status[STATX_DEVICE_MINOR_WORD]);
}

void export_detached_mount_calls(napi_env env, napi_value exports) {
  export_function(env, exports, "mountDetached", mount_detached_call);
  export_function(env, exports, "minorOfMount", minor_of_mount);
}
