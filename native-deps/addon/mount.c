/* Mounting and unmounting, directly or with a descriptor from fusermount. */
#include "ext4.h"

#include <fcntl.h>
#include <sys/mount.h>
#include <sys/socket.h>
#include <sys/statfs.h>
#include <unistd.h>

/* The same numbers as `CALLS` in src/host/mount-calls.ts. */
enum { CALL_STATFS, CALL_UNMOUNT, CALL_REMOUNT };

static napi_value socket_pair(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  int ends[2];
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) < 0) return refuse(&call, strerror(errno));
  napi_value pair;
  napi_create_array_with_length(env, 2, &pair);
  for (int end = 0; end < 2; end++) napi_set_element(env, pair, end, number(env, ends[end]));
  return pair;
}

static napi_value receive_descriptor(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  int socket = integer_argument(&call, 0);
  if (call.bad) return refuse(&call, "receiveDescriptor: bad argument");

  char byte;
  struct iovec payload = {&byte, 1};
  _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))];
  struct msghdr message = {.msg_iov = &payload, .msg_iovlen = 1, .msg_control = control, .msg_controllen = sizeof control};
  if (recvmsg(socket, &message, MSG_DONTWAIT | MSG_CMSG_CLOEXEC) < 0) return outcome(env, -1);
  struct cmsghdr *header = CMSG_FIRSTHDR(&message);
  if (header == NULL || header->cmsg_level != SOL_SOCKET || header->cmsg_type != SCM_RIGHTS) return number(env, -EPROTO);
  int descriptor;
  memcpy(&descriptor, CMSG_DATA(header), sizeof descriptor);
  return outcome(env, fcntl(descriptor, F_SETFL, O_NONBLOCK) < 0 ? -1 : descriptor);
}

/* The kernel checks the right to unmount before it notices that this path is no mount point. */
bool may_mount(void) { return umount2("/proc/self/fd", 0) < 0 && errno == EINVAL; }

static napi_value may_mount_call(napi_env env, napi_callback_info info) {
  (void)info;
  return number(env, may_mount());
}

static napi_value mount_call(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  const char *source = string_argument(&call, 0), *target = string_argument(&call, 1);
  const char *type = string_argument(&call, 2), *options = string_argument(&call, 4);
  unsigned long flags = integer_argument(&call, 3);
  if (call.bad) return refuse(&call, "mount: bad argument");
  return outcome(env, mount(source, target, type, flags, options));
}

static napi_value start_mount_call(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  int which = integer_argument(&call, 0);
  const char *path = string_argument(&call, 1);
  unsigned long flags = integer_argument(&call, 2);
  long descriptor_limit = integer_argument(&call, 3);
  if (call.bad) return refuse(&call, "startMountCall: bad argument");
  pid_t pid = fork_expendable(-1, descriptor_limit);
  if (pid != 0) return outcome(env, pid);

  struct statfs unused;
  int result = which == CALL_STATFS    ? statfs(path, &unused)
               : which == CALL_UNMOUNT ? umount2(path, flags)
                                       : mount(NULL, path, NULL, MS_REMOUNT | flags, NULL);
  _exit(result < 0 ? errno : 0);
}

static napi_value detach_call(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  const char *path = string_argument(&call, 0);
  if (call.bad) return refuse(&call, "detach: bad argument");
  return outcome(env, umount2(path, MNT_DETACH | UMOUNT_NOFOLLOW));
}

void export_mount_calls(napi_env env, napi_value exports) {
  export_function(env, exports, "socketPair", socket_pair);
  export_function(env, exports, "receiveDescriptor", receive_descriptor);
  export_function(env, exports, "mayMount", may_mount_call);
  export_function(env, exports, "mount", mount_call);
  export_function(env, exports, "detach", detach_call);
  export_function(env, exports, "startMountCall", start_mount_call);
  export_process_calls(env, exports);
  export_command_calls(env, exports);
  export_relay_calls(env, exports);
  export_detached_mount_calls(env, exports);
  export_block_calls(env, exports);
  export_ext4_helper_calls(env, exports);
  export_write_reserve_calls(env, exports);
}
