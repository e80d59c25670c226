/*
 * A child process that makes every call into the loop device and ext4 for the daemon.
 *
 * Those calls wait for the daemon. If one of its own threads made them and the daemon were killed meanwhile, that thread
 * would keep /dev/fuse open and wait for ever. The helper holds no descriptor of the daemon's, and between calls none
 * of the loop device or of ext4, so it never keeps the mount busy.
 */
#include "ext4.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <unistd.h>

#define DAEMON 0

#define LOOP_SET_CAPACITY 0x4C07
#define LOOP_CONFIGURE 0x4C0A
#define LOOP_AUTOCLEAR 4
#define LOOP_DIRECT_IO 16
#define EXT4_RESIZE _IOW('f', 16, uint64_t)
#define EXT4_SHUTDOWN _IOR('X', 125, uint32_t)
#define SHUTDOWN_WITHOUT_FLUSH 2

/* The same numbers and layouts as in src/ext4/helper.ts. */
enum { ATTACH, MOUNT, STATFS, RESIZE, SHUT_DOWN, UNMOUNT };

typedef struct {
  double action, numbers[4];
  /* Strings, each with a zero byte after it. */
  char text[8192];
} request_t;

typedef struct {
  double error, blocks, free_blocks, available_blocks, files, free_files;
} answer_t;

typedef struct {
  uint32_t descriptor, block_bytes;
  uint64_t before_flags[5];
  uint32_t also_before_flags[3], flags;
  char rest[240];
} loop_config_t;

/* The text of the ATTACH request: the image, the device, its backing_file in sysfs, and ext4's options, source first. */
static char setup[sizeof((request_t *)0)->text];
static const char *image, *device, *backing_file, *options;
/* Keeps the loop device attached until ext4 does. */
static int attached = -1;

static const char *after(const char *text) { return text + strlen(text) + 1; }

/* Closes a descriptor, and leaves errno as it is. */
static void let_go(int descriptor) {
  int error = errno;
  if (descriptor >= 0) close(descriptor);
  errno = error;
}

/* The mount table shows the source as it was given. So any other name than the device's is made a link to it. */
static bool link_source(const char *source) {
  if (source[0] == '/') return true;
  int directory = mount_detached("tmpfs", "", false, 0);
  /* It stays open, since closing it would unmount it. */
  return directory >= 0 && fchdir(directory) == 0 && symlink(device, source) == 0;
}

static bool attach(const request_t *request) {
  image = memcpy(setup, request->text, sizeof setup);
  device = after(image);
  backing_file = after(device);
  options = after(backing_file);
  int file = open(image, O_RDWR | O_DIRECT);
  loop_config_t config = {.descriptor = file, .block_bytes = PAGE_BYTES, .flags = LOOP_AUTOCLEAR | LOOP_DIRECT_IO};
  attached = file < 0 || !link_source(strchr(options, '=') + 1) ? -1 : open(device, O_RDWR);
  bool is_attached = attached >= 0 && ioctl(attached, LOOP_CONFIGURE, &config) == 0;
  let_go(file);
  if (!is_attached) {
    let_go(attached);
    attached = -1;
  }
  return is_attached;
}

/* After an unmount the device may be someone else's. While it is open it cannot change hands. */
static bool is_ours(void) {
  char path[512] = {0};
  int file = open(backing_file, O_RDONLY);
  bool is_same = file >= 0 && read(file, path, sizeof path - 1) > 0 && strstr(path, strrchr(image, '/'));
  let_go(file);
  errno = ENODEV;
  return is_same;
}

/* Opens ext4's root through a mount of its own, which works wherever the user's mounts are, and leaves them idle. */
static int open_root(void) {
  int loop = device ? open(device, O_RDONLY) : -1, mount = -1;
  if (loop >= 0 && is_ours()) {
    mount = mount_detached("ext4", options, false, 0);
    /* The kernel refuses a second mount that disagrees about being read-only. */
    if (mount < 0 && errno == EBUSY) mount = mount_detached("ext4", options, true, 0);
  }
  int root = mount < 0 ? -1 : openat(mount, ".", O_RDONLY | O_DIRECTORY);
  let_go(mount);
  let_go(loop);
  return root;
}

/* The root is made ready first, so that nobody sees it any other way. Numbers: uid, gid, mode, mount attributes. */
static bool mount_at(int root, const char *target, const double *numbers) {
  if (unlinkat(root, "lost+found", AT_REMOVEDIR) < 0 || fchown(root, numbers[0], numbers[1]) < 0) return false;
  int mount = fchmod(root, numbers[2]) < 0 ? -1 : mount_detached("ext4", options, false, numbers[3]);
  bool is_mounted = mount >= 0 && attach_mount(mount, target) == 0;
  let_go(mount);
  return is_mounted;
}

static bool resize(int root, uint64_t blocks) {
  int loop = open(device, O_RDONLY);
  bool has_grown = loop >= 0 && truncate(image, blocks * PAGE_BYTES) == 0 && ioctl(loop, LOOP_SET_CAPACITY, 0) == 0;
  let_go(loop);
  return has_grown && ioctl(root, EXT4_RESIZE, &blocks) == 0;
}

static bool act_on_root(int root, const request_t *request, answer_t *answer) {
  const double *numbers = request->numbers;
  struct statfs usage;
  switch ((int)request->action) {
  case MOUNT:
    return mount_at(root, request->text, numbers);
  case RESIZE:
    return resize(root, numbers[0]);
  case SHUT_DOWN:
    return ioctl(root, EXT4_SHUTDOWN, &(uint32_t){SHUTDOWN_WITHOUT_FLUSH}) == 0;
  default:
    if (fstatfs(root, &usage) < 0) return false;
    *answer = (answer_t){0, usage.f_blocks, usage.f_bfree, usage.f_bavail, usage.f_files, usage.f_ffree};
    return true;
  }
}

static bool act(const request_t *request, answer_t *answer) {
  if (request->action == ATTACH) return attach(request);
  if (request->action == UNMOUNT) return umount2(request->text, MNT_DETACH | UMOUNT_NOFOLLOW) == 0;
  int root = open_root();
  bool is_done = root >= 0 && act_on_root(root, request, answer);
  let_go(root);
  if (request->action == MOUNT && is_done) {
    let_go(attached);
    attached = -1;
  }
  return is_done;
}

static bool receive(request_t *request) {
  for (size_t done = 0; done < sizeof *request;) {
    ssize_t count = read(DAEMON, (char *)request + done, sizeof *request - done);
    if (count <= 0) return false;
    done += count;
  }
  return true;
}

static napi_value start_ext4_helper(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  int socket = integer_argument(&call, 0);
  long descriptor_limit = integer_argument(&call, 1);
  if (call.bad) return refuse(&call, "startExt4Helper: bad argument");
  pid_t pid = fork_expendable(socket, descriptor_limit);
  if (pid != 0) return outcome(env, pid);

  prctl(PR_SET_PDEATHSIG, 0, 0, 0, 0);
  prctl(PR_SET_NAME, "swapfs-ext4", 0, 0, 0);
  setpgid(0, 0);
  static request_t request;
  answer_t answer = {0};
  while (receive(&request)) {
    answer.error = act(&request, &answer) ? 0 : errno;
    if (write(DAEMON, &answer, sizeof answer) < 0) break;
  }
  /* The daemon has ended. If ext4 is still in use, it would go on accepting writes that can never be stored. */
  if (attached < 0) act(&(request_t){.action = SHUT_DOWN}, &answer);
  _exit(0);
}

void export_ext4_helper_calls(napi_env env, napi_value exports) {
  export_function(env, exports, "startExt4Helper", start_ext4_helper);
}
