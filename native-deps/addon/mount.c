/* Getting a mounted FUSE descriptor. */
#include "addon.h"

#include <fcntl.h>
#include <sys/socket.h>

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

void export_mount_calls(napi_env env, napi_value exports) {
  export_function(env, exports, "socketPair", socket_pair);
  export_function(env, exports, "receiveDescriptor", receive_descriptor);
}
