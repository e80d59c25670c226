/*
 * Finishes ext4's write-back while the daemon waits for memory.
 *
 * On cgroup v1, a thread that needs memory can be made to wait until a page has been written back. If that page is
 * ext4's and the thread is the daemon's, neither goes on. JavaScript cannot run without allocating, so a thread here,
 * which never allocates, watches the daemon. When it stands still, this thread moves requests from /dev/fuse into locked
 * memory and acknowledges the writes among them, which ends the wait. The daemon then serves them, in order.
 *
 * The reserve is larger than the loop device's limit on dirty pages. While the reserve is in use that limit is all but
 * closed, so that it fills slowly. If it is full and the daemon stands still for two minutes, the connection is aborted.
 *
 * SIGKILL ends this thread but not such a wait, and the waiting thread keeps /dev/fuse open. So a child process waits
 * for this thread to die, and then aborts the connection.
 */
#include "ext4.h"

#include <link.h>
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <unistd.h>
#include <uv.h>

#define TICK_MS 25
/* A daemon that has read no request for this long, although there are some, is taken to be waiting. */
#define STALL_TICKS 8
/* An idle daemon is woken this often, to tell it from one that waits. */
#define NUDGE_TICKS 80
/* Two minutes. The page that it waits for may itself wait for a read, which only the daemon can answer. */
#define GIVE_UP_TICKS 4800
#define STACK_MARGIN_BYTES (8 << 10)
#define CLOSED_LIMIT "262144"

enum { FUSE_WRITE = 16, FUSE_FALLOCATE = 43 };

typedef struct {
  uint32_t length, opcode;
  uint64_t unique, inode, rest_of_header[2], handle, offset;
  uint32_t write_bytes;
} request_t;

/* Shared with the child that aborts the connection. */
typedef struct {
  sem_t has_started;
  /* A robust mutex, which the thread holds for as long as it runs. */
  pthread_mutex_t life;
  /* The connection's file in fusectl. */
  int abort;
} watch_t;

/* All else that the thread touches is in this one locked mapping. */
typedef struct {
  _Alignas(64) char stack[256 << 10];
  watch_t *watch;
  int device, wake, dirty_limit;
  uint64_t image;
  char open_limit[24];
  size_t largest_request, capacity;
  atomic_uint reads;
  atomic_bool is_stopping;
  pthread_t thread;
  /* Guards the rest, and keeps the two readers of the device from changing the order of requests. */
  pthread_mutex_t lock;
  size_t first, end;
  unsigned rescues;
  _Alignas(8) unsigned char requests[];
} reserve_t;

static size_t padded(size_t length) { return (length + 7) & ~(size_t)7; }

static void set_limit(const reserve_t *reserve, const char *text) {
  if (pwrite(reserve->dirty_limit, text, strlen(text), 0) < 0) return;
}

/*
 * Reads one request, and answers it at once if the loop device could hold back a write for it. The daemon stores or
 * punches before it serves the next request, and the kernel ignores its second answer.
 */
static ssize_t take_request(const reserve_t *reserve, unsigned char *target, size_t capacity) {
  ssize_t length = read(reserve->device, target, capacity);
  request_t request;
  if (length < (ssize_t)sizeof request) return length;
  memcpy(&request, target, sizeof request);
  if (request.inode != reserve->image || (request.opcode != FUSE_WRITE && request.opcode != FUSE_FALLOCATE)) return length;
  struct {
    uint32_t length;
    int32_t error;
    uint64_t unique;
    uint32_t written, padding;
  } answer = {request.opcode == FUSE_WRITE ? sizeof answer : 16, 0, request.unique, request.write_bytes, 0};
  return write(reserve->device, &answer, answer.length) < 0 && errno != ENOENT ? -1 : length;
}

/* Reuses the space of the requests that the daemon has taken, if that is needed. */
static bool make_room(reserve_t *reserve) {
  if (reserve->capacity - reserve->end < reserve->largest_request && reserve->first > 0) {
    memmove(reserve->requests, reserve->requests + reserve->first, reserve->end - reserve->first);
    reserve->end -= reserve->first;
    reserve->first = 0;
  }
  return reserve->capacity - reserve->end >= reserve->largest_request;
}

static bool rescue_one(reserve_t *reserve) {
  if (pthread_mutex_trylock(&reserve->lock) != 0) return false;
  ssize_t length = make_room(reserve) ? take_request(reserve, reserve->requests + reserve->end, reserve->largest_request) : 0;
  if (length > 0 && reserve->end == 0) {
    set_limit(reserve, CLOSED_LIMIT);
    reserve->rescues++;
  }
  if (length > 0) {
    reserve->end += padded(length);
    eventfd_write(reserve->wake, 1);
  }
  pthread_mutex_unlock(&reserve->lock);
  return length > 0;
}

/* The kernel keeps the limit as a share of the machine's, which changes with its free memory. */
static void renew_limit(reserve_t *reserve) {
  if (pthread_mutex_trylock(&reserve->lock) != 0) return;
  if (reserve->end == 0) set_limit(reserve, reserve->open_limit);
  pthread_mutex_unlock(&reserve->lock);
}

/* Aborts the connection, so that clients get errors. */
static void give_up(const reserve_t *reserve) {
  static const char message[] = "swapfs: the daemon stood still for two minutes, so the mount was ended\n";
  if (write(reserve->watch->abort, "1", 1) < 0 || write(STDERR_FILENO, message, sizeof message - 1) < 0) return;
}

static void *watch_daemon(void *argument) {
  reserve_t *reserve = argument;
  struct pollfd device = {.fd = reserve->device, .events = POLLIN};
  pthread_mutex_lock(&reserve->watch->life);
  sem_post(&reserve->watch->has_started);
  for (unsigned tick = 1, seen = 0, still = 0, waiting = 0; !reserve->is_stopping; tick++) {
    poll(NULL, 0, TICK_MS);
    if (seen != reserve->reads) still = waiting = 0;
    seen = reserve->reads;
    if (waiting > 0 || poll(&device, 1, 0) > 0) waiting++;
    while (waiting >= STALL_TICKS && seen == reserve->reads && rescue_one(reserve)) continue;
    if (++still % NUDGE_TICKS == 0) eventfd_write(reserve->wake, 1);
    if (still == GIVE_UP_TICKS) give_up(reserve);
    if (tick % NUDGE_TICKS == 0) renew_limit(reserve);
  }
  pthread_mutex_unlock(&reserve->watch->life);
  return NULL;
}

/* The daemon's next request: the oldest in the reserve, or else one from the device. */
static ssize_t next_request(reserve_t *reserve, bytes_t target) {
  pthread_mutex_lock(&reserve->lock);
  reserve->reads++;
  ssize_t length;
  if (reserve->end == 0) {
    length = take_request(reserve, target.data, target.length);
  } else {
    length = ((request_t *)(reserve->requests + reserve->first))->length;
    memcpy(target.data, reserve->requests + reserve->first, length);
    reserve->first += padded(length);
    if (reserve->first == reserve->end) {
      reserve->first = reserve->end = 0;
      set_limit(reserve, reserve->open_limit);
    }
  }
  int error = errno;
  eventfd_t ignored;
  if (length < 0) eventfd_read(reserve->wake, &ignored);
  pthread_mutex_unlock(&reserve->lock);
  errno = error;
  return length;
}

/* The segments of this addon and of the C library. Code that was evicted would have to be read in again, which allocates. */
static bytes_t segments[32];
static size_t segment_count;

static int find_segments(struct dl_phdr_info *object, size_t size, void *unused) {
  (void)size;
  (void)unused;
  const uintptr_t wanted[] = {(uintptr_t)watch_daemon, (uintptr_t)eventfd_write, (uintptr_t)pthread_mutex_trylock};
  size_t count = segment_count;
  bool is_wanted = false;
  for (const ElfW(Phdr) *segment = object->dlpi_phdr; segment < object->dlpi_phdr + object->dlpi_phnum; segment++) {
    uintptr_t start = object->dlpi_addr + segment->p_vaddr;
    if (segment->p_type != PT_LOAD || count == sizeof segments / sizeof *segments) continue;
    for (size_t index = 0; index < sizeof wanted / sizeof *wanted; index++) is_wanted |= wanted[index] - start < segment->p_memsz;
    segments[count++] = (bytes_t){(unsigned char *)start, segment->p_memsz};
  }
  if (is_wanted) segment_count = count;
  return 0;
}

static bool lock_code(void) {
  for (size_t index = 0; index < segment_count; index++) {
    if (mlock(segments[index].data, segments[index].length) < 0) return false;
  }
  return true;
}

/* Runs in the child, whose only descriptor is the abort file. Until the thread has started, it dies with the daemon. */
static void abort_after_death(watch_t *watch) {
  prctl(PR_SET_NAME, "swapfs-abort", 0, 0, 0);
  setpgid(0, 0);
  lock_code();
  mlock((void *)((uintptr_t)__builtin_frame_address(0) - STACK_MARGIN_BYTES), 2 * STACK_MARGIN_BYTES);
  mlock(watch, sizeof *watch);
  while (sem_wait(&watch->has_started) < 0) continue;
  prctl(PR_SET_PDEATHSIG, 0, 0, 0, 0);
  _exit(pthread_mutex_lock(&watch->life) == EOWNERDEAD && write(0, "1", 1) < 0);
}

static napi_value start_abort_watch(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  int abort_file = integer_argument(&call, 0);
  long descriptor_limit = integer_argument(&call, 1);
  if (call.bad) return refuse(&call, "startAbortWatch: bad argument");
  watch_t *watch = mmap(NULL, sizeof *watch, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (watch == MAP_FAILED) return outcome(env, -1);
  pthread_mutexattr_t attributes;
  pthread_mutexattr_init(&attributes);
  pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
  pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
  pthread_mutex_init(&watch->life, &attributes);
  sem_init(&watch->has_started, true, 0);
  watch->abort = abort_file;
  if (segment_count == 0) dl_iterate_phdr(find_segments, NULL);
  pid_t pid = fork_expendable(abort_file, descriptor_limit);
  if (pid == 0) abort_after_death(watch);
  if (pid < 0) return outcome(env, -1);
  napi_value result;
  napi_create_external(env, watch, NULL, NULL, &result);
  return result;
}

static int start_thread(reserve_t *reserve) {
  pthread_attr_t attributes;
  sigset_t all, before;
  pthread_attr_init(&attributes);
  pthread_attr_setstack(&attributes, reserve->stack, sizeof reserve->stack);
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  int error = pthread_create(&reserve->thread, &attributes, watch_daemon, reserve);
  pthread_sigmask(SIG_SETMASK, &before, NULL);
  pthread_attr_destroy(&attributes);
  return error;
}

static napi_value start_write_reserve(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  watch_t *watch = pointer_argument(&call, 0);
  /* The device, the eventfd, the file of the dirty limit, the image's inode, and the reserve's size. */
  bytes_t packed = bytes_argument(&call, 1);
  const char *open_limit = string_argument(&call, 2);
  bytes_t target = bytes_argument(&call, 3);
  uint32_t numbers[5];
  if (call.bad || packed.length != sizeof numbers || strlen(open_limit) >= sizeof((reserve_t *)0)->open_limit) {
    return refuse(&call, "startWriteReserve: bad argument");
  }
  memcpy(numbers, packed.data, sizeof numbers);

  size_t capacity = numbers[4];
  size_t size = sizeof(reserve_t) + capacity;
  reserve_t *reserve = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (reserve == MAP_FAILED) return outcome(env, -1);
  /* After a fork, a write to a page that is shared with the child would allocate. */
  madvise(reserve, size, MADV_DONTFORK);
  size_t into_page = (uintptr_t)target.data % sysconf(_SC_PAGESIZE);
  madvise(target.data - into_page, into_page + target.length, MADV_DONTFORK);
  int error = mlock(reserve, size) < 0 || mlock(target.data, target.length) < 0 || !lock_code() ? errno : 0;
  reserve->watch = watch;
  reserve->device = numbers[0];
  reserve->wake = numbers[1];
  reserve->dirty_limit = numbers[2];
  reserve->image = numbers[3];
  reserve->capacity = capacity;
  reserve->largest_request = target.length;
  strcpy(reserve->open_limit, open_limit);
  pthread_mutex_init(&reserve->lock, NULL);
  if (error == 0) error = start_thread(reserve);
  if (error != 0) {
    munmap(reserve, size);
    return number(env, -error);
  }
  napi_value result;
  napi_create_external(env, reserve, NULL, NULL, &result);
  return result;
}

static napi_value read_with_reserve(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  reserve_t *reserve = pointer_argument(&call, 0);
  bytes_t target = bytes_argument(&call, 1);
  uint64_t deadline = uv_hrtime() + integer_argument(&call, 2) * 1000;
  if (call.bad || target.length != reserve->largest_request) return refuse(&call, "readWithReserve: bad argument");
  do {
    ssize_t length = next_request(reserve, target);
    if (length >= 0 || (errno != EAGAIN && errno != EINTR && errno != ENOENT)) return outcome(env, length);
  } while (uv_hrtime() < deadline);
  return number(env, 0);
}

static napi_value stop_write_reserve(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  reserve_t *reserve = pointer_argument(&call, 0);
  if (call.bad) return refuse(&call, "stopWriteReserve: bad argument");
  reserve->is_stopping = true;
  pthread_join(reserve->thread, NULL);
  unsigned rescues = reserve->rescues;
  munmap(reserve, sizeof *reserve + reserve->capacity);
  return number(env, rescues);
}

static napi_value open_event(napi_env env, napi_callback_info info) {
  (void)info;
  return outcome(env, eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
}

void export_write_reserve_calls(napi_env env, napi_value exports) {
  export_function(env, exports, "openEvent", open_event);
  export_function(env, exports, "startAbortWatch", start_abort_watch);
  export_function(env, exports, "startWriteReserve", start_write_reserve);
  export_function(env, exports, "readWithReserve", read_with_reserve);
  export_function(env, exports, "stopWriteReserve", stop_write_reserve);
}
