/* Starting a command in namespaces of its own. Only a process with one thread may make a user namespace. */
#include "process.h"

#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

/* The same numbers as `STEPS` in src/host/command.ts. */
typedef enum { STEP_EXEC, STEP_NAMESPACE, STEP_BIND } step_t;

typedef struct {
  char **words;
  char **environment;
  bytes_t descriptors;
  /* Source, target, source, target and so on. */
  char **binds;
  /* Entered after the binds, unless it is empty. */
  const char *directory;
} command_t;

static char **split(bytes_t strings) {
  size_t count = 0;
  for (size_t at = 0; at < strings.length; at++) count += strings.data[at] == 0;
  char **list = calloc(count + 1, sizeof *list);
  char *next = (char *)strings.data;
  for (size_t index = 0; list != NULL && index < count; index++, next += strlen(next) + 1) list[index] = next;
  return list;
}

static command_t command_arguments(call_t *call) {
  bytes_t words = strings_argument(call, 0), environment = strings_argument(call, 1), binds = strings_argument(call, 3);
  command_t command = {.descriptors = bytes_argument(call, 2), .directory = string_argument(call, 4)};
  if (call->bad) return command;
  command.words = split(words);
  command.environment = split(environment);
  command.binds = split(binds);
  call->bad = !command.words || !command.environment || !command.binds || !command.words[0];
  return command;
}

static void free_command(command_t *command) {
  free(command->words);
  free(command->environment);
  free(command->binds);
}

static bool write_file(const char *path, const char *text) {
  int file = open(path, O_WRONLY | O_CLOEXEC);
  return file >= 0 && write(file, text, strlen(text)) >= 0 && close(file) == 0;
}

static bool map_to_itself(const char *path, unsigned id) {
  char line[32];
  snprintf(line, sizeof line, "%u %u 1", id, id);
  return write_file(path, line);
}

/* The process keeps its ids. The capabilities that it gets here end at exec, since its uid is not 0. */
static bool enter_user_namespace(void) {
  uid_t uid = geteuid();
  gid_t gid = getegid();
  /* A new namespace starts with a full bounding set, which would undo a restriction. */
  uint64_t dropped_capabilities = 0;
  for (int bit = 0; bit < 64; bit++) dropped_capabilities |= (uint64_t)(prctl(PR_CAPBSET_READ, bit, 0, 0, 0) == 0) << bit;
  if (unshare(CLONE_NEWUSER | CLONE_NEWNS) < 0) return false;
  for (int bit = 0; bit < 64; bit++) {
    if ((dropped_capabilities >> bit & 1) && prctl(PR_CAPBSET_DROP, bit, 0, 0, 0) < 0) return false;
  }
  /*
   * Where Node has file capabilities the process is not dumpable, so its files in /proc are root's and it could not
   * write its own maps. That protection is no longer needed: those capabilities ended with the unshare.
   */
  prctl(PR_SET_DUMPABLE, 1, 0, 0, 0);
  return write_file("/proc/self/setgroups", "deny") && map_to_itself("/proc/self/uid_map", uid) &&
         map_to_itself("/proc/self/gid_map", gid);
}

/* Mounts that are made outside still arrive in the new namespace, and none leaves it. */
static bool enter_mount_namespace(bool may_add_user_namespace) {
  bool entered = unshare(CLONE_NEWNS) == 0 || (errno == EPERM && may_add_user_namespace && enter_user_namespace());
  return entered && mount(NULL, "/", NULL, MS_REC | MS_SLAVE, NULL) == 0;
}

/* Opens every source before it makes the first bind, since a target may hide the sources. The last is bound first. */
static bool bind_all(char **binds) {
  if (!binds[0] || !binds[1]) return true;
  int source = open(binds[0], O_PATH | O_DIRECTORY | O_CLOEXEC);
  char path[32];
  snprintf(path, sizeof path, "/proc/self/fd/%d", source);
  return source >= 0 && bind_all(binds + 2) && mount(path, binds[1], NULL, MS_BIND, NULL) == 0;
}

/* Undoes what Node did to the descriptors, and returns only if the program cannot be run. */
static void execute(const command_t *command) {
  const int32_t *descriptors = (const int32_t *)command->descriptors.data;
  for (size_t index = 0; index < command->descriptors.length / sizeof *descriptors; index++) {
    int descriptor = descriptors[index];
    fcntl(descriptor, F_SETFD, 0);
    if (descriptor <= STDERR_FILENO) fcntl(descriptor, F_SETFL, fcntl(descriptor, F_GETFL) & ~O_NONBLOCK);
  }
  execvpe(command->words[0], command->words, command->environment);
}

/* Runs in the child. Returns the step that failed. */
static step_t set_up_and_execute(const command_t *command) {
  if (command->binds[0]) {
    /* In a new user namespace, uid 0 would get back every capability that it had lost. */
    if (!enter_mount_namespace(geteuid() != 0)) return STEP_NAMESPACE;
    if (!bind_all(command->binds) || (command->directory[0] && chdir(command->directory) < 0)) return STEP_BIND;
  }
  for (int signal_number = 1; signal_number < NSIG; signal_number++) signal(signal_number, SIG_DFL);
  sigset_t none;
  sigemptyset(&none);
  sigprocmask(SIG_SETMASK, &none, NULL);
  execute(command);
  return STEP_EXEC;
}

static int failure_at(step_t step) { return -(int)(step << 16 | errno); }

static int start(const command_t *command) {
  /* The child writes its failure here. A successful exec closes the pipe. */
  int report[2];
  if (pipe2(report, O_CLOEXEC) < 0) return failure_at(STEP_EXEC);
  int result = fork_blocked();
  if (result == 0) {
    result = failure_at(set_up_and_execute(command));
    _exit(write(report[1], &result, sizeof result) < 0 ? 126 : 127);
  }
  pid_t pid = result;
  if (pid < 0) result = failure_at(STEP_EXEC);
  close(report[1]);
  while (read(report[0], &result, sizeof result) < 0 && errno == EINTR) continue;
  close(report[0]);
  while (pid > 0 && result < 0 && waitpid(pid, NULL, 0) < 0 && errno == EINTR) continue;
  return result;
}

static int restart(const command_t *command) {
  if (!enter_mount_namespace(false) || !may_mount()) return failure_at(STEP_NAMESPACE);
  execute(command);
  return failure_at(STEP_EXEC);
}

static napi_value call_with_command(napi_env env, napi_callback_info info, int (*action)(const command_t *)) {
  call_t call = begin_call(env, info);
  command_t command = command_arguments(&call);
  napi_value result = call.bad ? refuse(&call, "bad command") : number(env, action(&command));
  free_command(&command);
  return result;
}

static napi_value start_command(napi_env env, napi_callback_info info) { return call_with_command(env, info, start); }

static napi_value exec_in_mount_namespace(napi_env env, napi_callback_info info) {
  return call_with_command(env, info, restart);
}

void export_command_calls(napi_env env, napi_value exports) {
  export_function(env, exports, "startCommand", start_command);
  export_function(env, exports, "execInMountNamespace", exec_in_mount_namespace);
}
