/* A child process that reads a control file on its parent's behalf. src/host/relay.ts says why. */
#include "process.h"

#include <fcntl.h>
#include <sys/socket.h>
#include <unistd.h>

#define PARENT 0

/* Writes the request, then copies the file to the parent. What the parent sends meanwhile is written to the file. */
static bool relay(const char *path, bytes_t request) {
  static char bytes[1 << 16];
  int file = open(path, request.length > 0 ? O_RDWR : O_RDONLY);
  if (file < 0 || (request.length > 0 && write(file, request.data, request.length) < 0)) return false;
  for (;;) {
    ssize_t count = recv(PARENT, bytes, sizeof bytes, MSG_DONTWAIT);
    if (count > 0 && write(file, bytes, count) < 0) return false;
    count = read(file, bytes, sizeof bytes);
    if (count <= 0) return count == 0;
    for (ssize_t done = 0, sent; done < count; done += sent) {
      if ((sent = write(PARENT, bytes + done, count - done)) < 0) return false;
    }
  }
}

static napi_value start_relay(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  const char *path = string_argument(&call, 0);
  bytes_t request = bytes_argument(&call, 1);
  int socket = integer_argument(&call, 2);
  long descriptor_limit = integer_argument(&call, 3);
  if (call.bad) return refuse(&call, "startRelay: bad argument");
  pid_t pid = fork_expendable(socket, descriptor_limit);
  if (pid != 0) return outcome(env, pid);

  int status = relay(path, request) ? 0 : errno;
  /* The parent closes first. If a write of its failed, Node would drop the part of the answer that is still unread. */
  shutdown(PARENT, SHUT_WR);
  char ignored;
  while (read(PARENT, &ignored, 1) > 0) continue;
  _exit(status);
}

void export_relay_calls(napi_env env, napi_value exports) { export_function(env, exports, "startRelay", start_relay); }
