/*
 * Ends the connection of a daemon that is killed while it invalidates the kernel's cache.
 *
 * The invalidating thread waits in the kernel for answers that the serving thread will now never give. No signal ends
 * that wait, and the thread keeps /dev/fuse open, so the kernel does not end the connection either.
 *
 * The guard is a process that shares the daemon's memory and descriptors, so it costs next to nothing and runs no
 * program. It sleeps until the daemon dies. Then it closes the serving descriptor, which fails the requests that were
 * being served, and fails all others through the invalidating thread's descriptor until that thread has gone.
 */
#include "guard.h"

#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define FUSE_DEV_IOC_CLONE _IOR(229, 0, uint32_t)
#define POLL_MS 2

typedef struct {
  int serving, invalidating;
  pid_t daemon, parent_thread, pid;
  pthread_t thread;
  sem_t started;
  _Alignas(16) char stack[64 << 10];
  /* The kernel hands over no request unless the largest would fit. */
  uint64_t request[((1 << 20) + (64 << 10)) / 8];
} guard_t;

static void await_death(const guard_t *guard) {
  sigset_t death;
  siginfo_t sender;
  sigemptyset(&death);
  sigaddset(&death, SIGRTMIN);
  prctl(PR_SET_PDEATHSIG, SIGRTMIN);
  if (syscall(SYS_tgkill, guard->daemon, guard->parent_thread, 0) < 0) return;
  while (sigwaitinfo(&death, &sender) < 0 || sender.si_pid != guard->daemon) continue;
}

static int keep_guard(void *argument) {
  guard_t *guard = argument;
  prctl(PR_SET_NAME, "swapfs-guard");
  /* A SIGKILL for the daemon's process group, as `timeout` sends it, must not reach the guard. */
  setpgid(0, 0);
  await_death(guard);
  if (guard->serving != guard->invalidating) close(guard->serving);
  struct pollfd device = {.fd = guard->invalidating, .events = POLLIN};
  while (getppid() == guard->daemon) {
    if (read(device.fd, guard->request, sizeof guard->request) > 0) {
      struct {
        uint32_t length;
        int32_t error;
        uint64_t unique;
      } answer = {sizeof answer, -ENOTCONN, guard->request[1]};
      /* Some requests take no answer, and the kernel turns it down. */
      if (write(device.fd, &answer, sizeof answer) < 0) continue;
    } else if (errno == ENODEV) {
      break;
    } else {
      poll(&device, 1, POLL_MS);
    }
  }
  return 0;
}

/* The guard uses the thread-local storage of the thread that starts it, so that thread does nothing else. */
static void *parent_thread(void *argument) {
  guard_t *guard = argument;
  sigset_t all;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, NULL);
  guard->parent_thread = syscall(SYS_gettid);
  guard->pid = clone(keep_guard, guard->stack + sizeof guard->stack, CLONE_VM | CLONE_FILES | CLONE_FS, guard);
  sem_post(&guard->started);
  /* stop_guard reaps it, so that its id is not reused before then. */
  siginfo_t ending;
  while (guard->pid > 0 && waitid(P_PID, guard->pid, &ending, WEXITED | WNOWAIT | __WALL) < 0 && errno == EINTR) continue;
  return NULL;
}

static napi_value clone_device(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  uint32_t original = integer_argument(&call, 0);
  if (call.bad) return refuse(&call, "cloneDevice: bad argument");
  int descriptor = open("/dev/fuse", O_RDWR | O_NONBLOCK | O_CLOEXEC);
  if (descriptor < 0 || ioctl(descriptor, FUSE_DEV_IOC_CLONE, &original) == 0) return outcome(env, descriptor);
  napi_value failure = outcome(env, -1);
  close(descriptor);
  return failure;
}

static napi_value start_guard(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  int serving = integer_argument(&call, 0), invalidating = integer_argument(&call, 1);
  if (call.bad) return refuse(&call, "startGuard: bad argument");
  guard_t *guard = calloc(1, sizeof *guard);
  if (guard == NULL) return NULL;
  guard->serving = serving;
  guard->invalidating = invalidating;
  guard->daemon = getpid();
  sem_init(&guard->started, 0, 0);
  if (pthread_create(&guard->thread, NULL, parent_thread, guard) == 0) {
    while (sem_wait(&guard->started) < 0) continue;
    napi_value result;
    if (guard->pid > 0 && napi_create_external(env, guard, NULL, NULL, &result) == napi_ok) return result;
    pthread_join(guard->thread, NULL);
  }
  free(guard);
  return NULL;
}

/* Must be called at most once for a guard. */
static napi_value stop_guard(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  guard_t *guard = pointer_argument(&call, 0);
  if (call.bad) return refuse(&call, "stopGuard: bad argument");
  kill(guard->pid, SIGKILL);
  pthread_join(guard->thread, NULL);
  waitpid(guard->pid, NULL, __WALL);
  free(guard);
  return NULL;
}

void export_guard_calls(napi_env env, napi_value exports) {
  export_function(env, exports, "cloneDevice", clone_device);
  export_function(env, exports, "startGuard", start_guard);
  export_function(env, exports, "stopGuard", stop_guard);
}
