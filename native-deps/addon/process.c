/* Child processes, and the signals that Node cannot listen to. */
#include "process.h"

#include <signal.h>
#include <stdatomic.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

bytes_t strings_argument(call_t *call, int index) {
  bytes_t bytes = bytes_argument(call, index);
  call->bad |= bytes.length > 0 && bytes.data[bytes.length - 1] != 0;
  return bytes;
}

const char *string_argument(call_t *call, int index) {
  bytes_t bytes = strings_argument(call, index);
  call->bad = call->bad || bytes.length == 0 || strlen((char *)bytes.data) != bytes.length - 1;
  return (char *)bytes.data;
}

pid_t fork_blocked(void) {
  sigset_t all, before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  pid_t pid = fork();
  if (pid != 0) pthread_sigmask(SIG_SETMASK, &before, NULL);
  return pid;
}

pid_t fork_expendable(int kept, long descriptor_limit) {
  pid_t pid = fork_blocked();
  if (pid != 0) return pid;
  prctl(PR_SET_PDEATHSIG, SIGKILL, 0, 0, 0);
  int first = kept >= 0 && dup2(kept, 0) == 0 ? 1 : 0;
#ifdef SYS_close_range
  if (syscall(SYS_close_range, first, ~0U, 0) == 0) return 0;
#endif
  for (long descriptor = first; descriptor < descriptor_limit; descriptor++) close(descriptor);
  return 0;
}

static napi_value reap(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  pid_t pid = integer_argument(&call, 0);
  if (call.bad || pid <= 0) return refuse(&call, "reap: bad argument");
  int status;
  pid_t ended = waitpid(pid, &status, WNOHANG);
  if (ended < 0) return refuse(&call, strerror(errno));
  if (ended == 0) return NULL;
  return number(env, WIFSIGNALED(status) ? -WTERMSIG(status) : WEXITSTATUS(status));
}

static const int FAULTS[] = {SIGILL, SIGTRAP, SIGBUS, SIGFPE, SIGSEGV, SIGSYS};
static struct sigaction earlier_actions[NSIG];
static atomic_int receiver;
/* A command runs, and can be signalled or send a signal, before its id is known here. */
static atomic_uint pending[NSIG];

/* The handler, on any thread, and the setter of `receiver` both call this, so the later of the two sends the signal. */
static void forward_pending(int signal_number) {
  pid_t pid = receiver;
  if (pid <= 0) return;
  for (unsigned count = atomic_exchange(&pending[signal_number], 0); count > 0; count--) kill(pid, signal_number);
}

/* Forwards a signal that another process sent to `receiver`. */
static void divert(int signal_number, siginfo_t *info, void *context) {
  int saved_errno = errno;
  const struct sigaction *earlier = &earlier_actions[signal_number];
  if (info->si_code <= 0 && info->si_pid != getpid()) {
    pending[signal_number]++;
    forward_pending(signal_number);
  } else if (earlier->sa_flags & SA_SIGINFO) {
    /* A real fault of this process. V8 handles some of them. */
    earlier->sa_sigaction(signal_number, info, context);
  } else {
    signal(signal_number, SIG_DFL);
    raise(signal_number);
  }
  errno = saved_errno;
}

static napi_value divert_signals(napi_env env, napi_callback_info info) {
  static bool is_installed;
  call_t call = begin_call(env, info);
  pid_t pid = integer_argument(&call, 0);
  if (call.bad) return refuse(&call, "divertSignals: bad argument");
  receiver = pid;
  for (int signal_number = 1; signal_number < NSIG; signal_number++) forward_pending(signal_number);
  if (is_installed) return NULL;
  is_installed = true;
  struct sigaction action = {.sa_sigaction = divert, .sa_flags = SA_SIGINFO | SA_RESTART | SA_ONSTACK};
  for (size_t index = 0; index < sizeof FAULTS / sizeof *FAULTS; index++) {
    sigaction(FAULTS[index], &action, &earlier_actions[FAULTS[index]]);
  }
  for (int real_time = SIGRTMIN; real_time <= SIGRTMAX; real_time++) sigaction(real_time, &action, NULL);
  return NULL;
}

void export_process_calls(napi_env env, napi_value exports) {
  export_function(env, exports, "reap", reap);
  export_function(env, exports, "divertSignals", divert_signals);
  export_mount_watch_calls(env, exports);
}
