/*
 * Direct I/O between swap files and a buffer of the addon's own, on threads that a caller can wait for without the
 * event loop. The buffer and the threads are made at the start, so a transfer allocates nothing.
 * A transfer is named by its first page in the buffer.
 */
#include "addon.h"

#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

/* The same numbers are in src/storage/direct/disk-queue.ts. Kinds are in order of priority. */
enum { READ, READ_AHEAD, WRITE, KINDS };
enum { POLL, WAIT, NOTIFY };
#define PENDING 1

#define THREADS 8
#define STACK_BYTES (256 << 10)
#define HUGE_PAGE_BYTES ((size_t)2 << 20)
/* On a slow disk, neither writes nor read-ahead may take every thread. */
static const int MOST_RUNNING[KINDS] = {THREADS, 3, 3};

typedef struct transfer {
  struct transfer *next;
  enum { IDLE, QUEUED, RUNNING } state;
  int kind, descriptor, error;
  bool notifies;
  size_t length;
  off_t offset;
} transfer_t;

typedef struct {
  pthread_mutex_t lock;
  pthread_cond_t queued, finished;
  pthread_t threads[THREADS];
  int thread_count;
  bool is_closing;
  napi_threadsafe_function on_finished;
  unsigned char *mapping, *pages;
  size_t page_count;
  transfer_t *oldest[KINDS];
  int running[KINDS];
  /* The time during which at least one write was running. */
  int64_t writing_since, writing_microseconds;
  transfer_t transfers[];
} queue_t;

static int64_t microseconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * INT64_C(1000000) + now.tv_nsec / 1000;
}

/* Returns 0 or an errno. */
static int move_bytes(const transfer_t *transfer, unsigned char *bytes) {
  for (size_t done = 0; done < transfer->length;) {
    size_t left = transfer->length - done;
    ssize_t count = transfer->kind == WRITE ? pwrite(transfer->descriptor, bytes + done, left, transfer->offset + done)
                                            : pread(transfer->descriptor, bytes + done, left, transfer->offset + done);
    if (count < 0 && errno == EINTR) continue;
    if (count < 0) return errno;
    /* Direct I/O cannot go on from the middle of a page. A write stops there when the disk fills up. */
    if (count < PAGE_BYTES) return transfer->kind == WRITE && count > 0 ? ENOSPC : EIO;
    done += count - count % PAGE_BYTES;
  }
  return 0;
}

/* Runs a queued transfer. The lock is held before and after. */
static void run(queue_t *queue, transfer_t *transfer) {
  int kind = transfer->kind;
  transfer_t **link = &queue->oldest[kind];
  while (*link != transfer) link = &(*link)->next;
  *link = transfer->next;
  transfer->state = RUNNING;
  if (queue->running[kind]++ == 0 && kind == WRITE) queue->writing_since = microseconds();
  pthread_mutex_unlock(&queue->lock);
  int error = move_bytes(transfer, queue->pages + (transfer - queue->transfers) * PAGE_BYTES);
  pthread_mutex_lock(&queue->lock);
  queue->running[kind]--;
  if (kind == WRITE) {
    int64_t now = microseconds();
    queue->writing_microseconds += now - queue->writing_since;
    queue->writing_since = now;
  }
  transfer->error = error;
  transfer->state = IDLE;
  pthread_cond_broadcast(&queue->finished);
  if ((transfer->notifies || error != 0) && !queue->is_closing) {
    napi_call_threadsafe_function(queue->on_finished, NULL, napi_tsfn_nonblocking);
  }
}

static transfer_t *next_to_run(queue_t *queue) {
  for (int kind = 0; kind < KINDS; kind++) {
    if (queue->oldest[kind] && queue->running[kind] < MOST_RUNNING[kind]) return queue->oldest[kind];
  }
  return NULL;
}

static void *work(void *data) {
  queue_t *queue = data;
  pthread_setname_np(pthread_self(), "swapfs-disk");
  pthread_mutex_lock(&queue->lock);
  while (!queue->is_closing) {
    transfer_t *transfer = next_to_run(queue);
    if (transfer) run(queue, transfer);
    else pthread_cond_wait(&queue->queued, &queue->lock);
  }
  pthread_mutex_unlock(&queue->lock);
  return NULL;
}

static void start_threads(queue_t *queue) {
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, STACK_BYTES);
  sigset_t all, before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  while (queue->thread_count < THREADS &&
         pthread_create(&queue->threads[queue->thread_count], &attributes, work, queue) == 0) {
    queue->thread_count++;
  }
  pthread_sigmask(SIG_SETMASK, &before, NULL);
  pthread_attr_destroy(&attributes);
}

static size_t mapping_bytes(const queue_t *queue) { return queue->page_count * PAGE_BYTES + HUGE_PAGE_BYTES; }

/* Runs after closeDiskQueue, or when Node ends. */
static void destroy(napi_env env, void *data, void *hint) {
  (void)env;
  (void)hint;
  queue_t *queue = data;
  pthread_mutex_lock(&queue->lock);
  queue->is_closing = true;
  pthread_cond_broadcast(&queue->queued);
  pthread_mutex_unlock(&queue->lock);
  for (int index = 0; index < queue->thread_count; index++) pthread_join(queue->threads[index], NULL);
  munmap(queue->mapping, mapping_bytes(queue));
  free(queue);
}

static bool map_pages(queue_t *queue) {
  queue->mapping = mmap(NULL, mapping_bytes(queue), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (queue->mapping == MAP_FAILED) return false;
  queue->pages = queue->mapping + -(uintptr_t)queue->mapping % HUGE_PAGE_BYTES;
  /* After a fork, copy-on-write could leave the pages that a read is filling to the child. */
  madvise(queue->mapping, mapping_bytes(queue), MADV_DONTFORK);
  madvise(queue->pages, queue->page_count * PAGE_BYTES, MADV_HUGEPAGE);
  for (size_t page = 0; page < queue->page_count; page++) queue->pages[page * PAGE_BYTES] = 1;
  return true;
}

static napi_value create_queue(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  size_t page_count = (uint32_t)integer_argument(&call, 0);
  queue_t *queue = call.bad ? NULL : calloc(1, sizeof *queue + page_count * sizeof(transfer_t));
  if (queue) queue->page_count = page_count;
  if (queue == NULL || !map_pages(queue)) {
    free(queue);
    return refuse(&call, "createDiskQueue: bad argument, or no memory");
  }
  pthread_mutex_init(&queue->lock, NULL);
  pthread_cond_init(&queue->queued, NULL);
  pthread_cond_init(&queue->finished, NULL);
  napi_value name, result;
  napi_create_string_utf8(env, "swapfs:disk", NAPI_AUTO_LENGTH, &name);
  if (napi_create_threadsafe_function(env, call.values[1], NULL, name, 0, 1, queue, destroy, NULL, NULL,
                                      &queue->on_finished) != napi_ok) {
    destroy(env, queue, NULL);
    return refuse(&call, "createDiskQueue: bad argument");
  }
  napi_unref_threadsafe_function(env, queue->on_finished);
  start_threads(queue);
  napi_create_external(env, queue, NULL, NULL, &result);
  return result;
}

static napi_value close_queue(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  queue_t *queue = pointer_argument(&call, 0);
  if (call.bad) return refuse(&call, "closeDiskQueue: bad argument");
  napi_release_threadsafe_function(queue->on_finished, napi_tsfn_release);
  return NULL;
}

static napi_value keep_alive(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  queue_t *queue = pointer_argument(&call, 0);
  bool keeps = integer_argument(&call, 1);
  if (call.bad) return refuse(&call, "keepAliveForDiskQueue: bad argument");
  (keeps ? napi_ref_threadsafe_function : napi_unref_threadsafe_function)(env, queue->on_finished);
  return NULL;
}

static bool fits(size_t first, size_t count, size_t limit) { return first < limit && count <= limit - first; }

static napi_value copy_pages(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  queue_t *queue = pointer_argument(&call, 0);
  size_t page = integer_argument(&call, 1);
  size_t count = integer_argument(&call, 2);
  bytes_t other = bytes_argument(&call, 3);
  size_t other_page = integer_argument(&call, 4);
  bool copies_in = integer_argument(&call, 5);
  if (call.bad || !fits(page, count, queue->page_count) || !fits(other_page, count, other.length / PAGE_BYTES)) {
    return refuse(&call, "copyQueuePages: bad argument");
  }
  unsigned char *ours = queue->pages + page * PAGE_BYTES, *theirs = other.data + other_page * PAGE_BYTES;
  memcpy(copies_in ? ours : theirs, copies_in ? theirs : ours, count * PAGE_BYTES);
  return NULL;
}

static napi_value start_transfer(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  queue_t *queue = pointer_argument(&call, 0);
  size_t page = integer_argument(&call, 1);
  size_t count = integer_argument(&call, 2);
  transfer_t fields = {.state = QUEUED, .length = count * PAGE_BYTES};
  fields.descriptor = integer_argument(&call, 3);
  fields.offset = integer_argument(&call, 4) * PAGE_BYTES;
  fields.kind = integer_argument(&call, 5);
  if (call.bad || !fits(page, count, queue->page_count) || fields.kind < 0 || fields.kind >= KINDS) {
    return refuse(&call, "startTransfer: bad argument");
  }
  transfer_t *transfer = &queue->transfers[page];
  pthread_mutex_lock(&queue->lock);
  bool is_idle = transfer->state == IDLE;
  if (is_idle) {
    *transfer = fields;
    transfer_t **link = &queue->oldest[fields.kind];
    while (*link) link = &(*link)->next;
    *link = transfer;
    if (queue->thread_count == 0) run(queue, transfer);
  }
  bool may_run = next_to_run(queue) != NULL;
  pthread_mutex_unlock(&queue->lock);
  if (may_run) pthread_cond_signal(&queue->queued);
  return is_idle ? NULL : refuse(&call, "startTransfer: the pages are in use");
}

static napi_value transfer_result(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  queue_t *queue = pointer_argument(&call, 0);
  size_t page = integer_argument(&call, 1);
  int how = integer_argument(&call, 2);
  if (call.bad || page >= queue->page_count) return refuse(&call, "transferResult: bad argument");
  transfer_t *transfer = &queue->transfers[page];
  pthread_mutex_lock(&queue->lock);
  if (how == WAIT && transfer->state == QUEUED) {
    run(queue, transfer);
    /* Meanwhile the threads may have gone to sleep at the limit for this kind. */
    if (next_to_run(queue)) pthread_cond_broadcast(&queue->queued);
  }
  while (how == WAIT && transfer->state != IDLE) pthread_cond_wait(&queue->finished, &queue->lock);
  transfer->notifies |= how == NOTIFY;
  int result = transfer->state == IDLE ? -transfer->error : PENDING;
  pthread_mutex_unlock(&queue->lock);
  return number(env, result);
}

static napi_value take_writing_time(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  queue_t *queue = pointer_argument(&call, 0);
  if (call.bad) return refuse(&call, "takeWritingTime: bad argument");
  pthread_mutex_lock(&queue->lock);
  int64_t result = queue->writing_microseconds;
  queue->writing_microseconds = 0;
  pthread_mutex_unlock(&queue->lock);
  return number(env, result);
}

void export_disk_queue_calls(napi_env env, napi_value exports) {
  export_function(env, exports, "createDiskQueue", create_queue);
  export_function(env, exports, "closeDiskQueue", close_queue);
  export_function(env, exports, "keepAliveForDiskQueue", keep_alive);
  export_function(env, exports, "copyQueuePages", copy_pages);
  export_function(env, exports, "startTransfer", start_transfer);
  export_function(env, exports, "transferResult", transfer_result);
  export_function(env, exports, "takeWritingTime", take_writing_time);
}
