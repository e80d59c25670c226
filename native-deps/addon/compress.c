/*
 * Runs the system's LZ4 and zstd on threads of the addon's own, which a caller can wait for without the event loop.
 * The libraries are loaded on demand, so the addon builds and loads without them.
 */
#include "addon.h"

#include <dlfcn.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>

#define LZ4 1
#define ZSTD 2
#define ZSTD_LEVEL 1
#define MAX_THREADS 4

/* Newer releases of Node export a zstd of their own, which the library must not be linked to. */
#ifndef RTLD_DEEPBIND
#define RTLD_DEEPBIND 0
#endif

static struct {
  int (*compress)(const void *source, void *target, int count, int capacity);
  int (*expand)(const void *source, void *target, int count, int capacity);
} lz4;

static struct {
  void *(*new_compressor)(void);
  void *(*new_expander)(void);
  size_t (*compress)(void *context, void *target, size_t capacity, const void *source, size_t count, int level);
  size_t (*expand)(void *context, void *target, size_t capacity, const void *source, size_t count);
} zstd;

typedef struct task {
  struct task *previous, *next;
  enum { IDLE, QUEUED, RUNNING } state;
  bytes_t plain, packed;
  napi_ref buffers[2];
  int method;
  bool expands;
  size_t count, capacity, result;
} task_t;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t queued = PTHREAD_COND_INITIALIZER, finished = PTHREAD_COND_INITIALIZER;
/* The head of a circular list of the queued tasks, oldest first. */
static task_t queue = {.previous = &queue, .next = &queue};
static bool has_threads, is_loaded[ZSTD + 1];

static void enqueue(task_t *task) {
  task->previous = queue.previous;
  task->next = &queue;
  queue.previous->next = task;
  queue.previous = task;
}

static void dequeue(task_t *task) {
  task->previous->next = task->next;
  task->next->previous = task->previous;
}

/* Returns the size of the output, or 0 if it does not fit or the input is malformed. */
static size_t convert(const task_t *task) {
  static __thread void *compressor, *expander;
  const void *source = task->expands ? task->packed.data : task->plain.data;
  void *target = task->expands ? task->plain.data : task->packed.data;
  size_t result = 0;
  if (task->method == LZ4) {
    result = (task->expands ? lz4.expand : lz4.compress)(source, target, task->count, task->capacity);
  } else if (task->expands) {
    if (expander || (expander = zstd.new_expander()))
      result = zstd.expand(expander, target, task->capacity, source, task->count);
  } else if (compressor || (compressor = zstd.new_compressor())) {
    result = zstd.compress(compressor, target, task->capacity, source, task->count, ZSTD_LEVEL);
  }
  /* Both libraries report an error as a negative number. */
  return result <= task->capacity ? result : 0;
}

/* Runs a queued task. The lock is held before and after. */
static void run(task_t *task) {
  dequeue(task);
  task->state = RUNNING;
  pthread_mutex_unlock(&lock);
  size_t result = convert(task);
  pthread_mutex_lock(&lock);
  task->result = result;
  task->state = IDLE;
  pthread_cond_broadcast(&finished);
}

static void *work(void *unused) {
  /* A batch thread does not take the processor from the serving thread that wakes it. */
  pthread_setschedparam(pthread_self(), SCHED_BATCH, &(struct sched_param){0});
  pthread_setname_np(pthread_self(), "swapfs-packer");
  pthread_mutex_lock(&lock);
  for (;;) {
    if (queue.next == &queue) pthread_cond_wait(&queued, &lock);
    else run(queue.next);
  }
  return unused;
}

/* Should no thread start, each task is run by the caller that waits for it. */
static void start_threads(void) {
  /* Node unloads an addon with the last worker that used it, and these threads outlive that. */
  Dl_info addon;
  if (!dladdr(&queue, &addon) || !dlopen(addon.dli_fname, RTLD_NOW | RTLD_NOLOAD | RTLD_NODELETE)) return;
  cpu_set_t allowed;
  /* One processor is left to the serving thread and its client, which take turns. That thread helps when it must wait. */
  int count = sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? CPU_COUNT(&allowed) - 1 : MAX_THREADS;
  if (count == 0) count = 1;
  sigset_t all, before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  for (int index = 0; index < count && index < MAX_THREADS; index++) {
    pthread_t thread;
    if (pthread_create(&thread, NULL, work, NULL) == 0) pthread_detach(thread);
  }
  pthread_sigmask(SIG_SETMASK, &before, NULL);
  has_threads = true;
}

static void finish_or_cancel(task_t *task, bool wants_result) {
  pthread_mutex_lock(&lock);
  if (task->state == QUEUED && wants_result) run(task);
  if (task->state == QUEUED) {
    dequeue(task);
    task->state = IDLE;
  }
  while (task->state != IDLE) {
    if (wants_result && queue.next != &queue) run(queue.next);
    else pthread_cond_wait(&finished, &lock);
  }
  pthread_mutex_unlock(&lock);
}

static bool find(void *library, const char *name, void *function) {
  return (*(void **)function = dlsym(library, name)) != NULL;
}

static bool load(int method, const char *file_name) {
  void *library = dlopen(file_name, RTLD_NOW | RTLD_LOCAL | RTLD_DEEPBIND);
  if (library == NULL) return false;
  if (is_loaded[method]) return true;
  if (method == LZ4) {
    return find(library, "LZ4_compress_default", &lz4.compress) && find(library, "LZ4_decompress_safe", &lz4.expand);
  }
  return find(library, "ZSTD_createCCtx", &zstd.new_compressor) && find(library, "ZSTD_createDCtx", &zstd.new_expander) &&
         find(library, "ZSTD_compressCCtx", &zstd.compress) && find(library, "ZSTD_decompressDCtx", &zstd.expand);
}

static napi_value load_compressor(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  int method = integer_argument(&call, 0);
  char file_name[64];
  call.bad |= napi_get_value_string_utf8(env, call.values[1], file_name, sizeof file_name, NULL) != napi_ok;
  if (call.bad || (method != LZ4 && method != ZSTD)) return refuse(&call, "loadCompressor: bad argument");
  pthread_mutex_lock(&lock);
  bool loads = load(method, file_name);
  is_loaded[method] |= loads;
  pthread_mutex_unlock(&lock);
  return number(env, loads);
}

static void free_task(napi_env env, void *data, void *hint) {
  (void)hint;
  task_t *task = data;
  finish_or_cancel(task, false);
  for (int index = 0; index < 2; index++) napi_delete_reference(env, task->buffers[index]);
  free(task);
}

static napi_value create_task(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  task_t fields = {.plain = bytes_argument(&call, 0), .packed = bytes_argument(&call, 1)};
  task_t *task = call.bad ? NULL : malloc(sizeof *task);
  if (task == NULL) return refuse(&call, "createPackTask: bad argument, or no memory");
  *task = fields;
  for (int index = 0; index < 2; index++) napi_create_reference(env, call.values[index], 1, &task->buffers[index]);
  napi_value result;
  napi_create_external(env, task, free_task, NULL, &result);
  return result;
}

static napi_value start_task(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  task_t *task = pointer_argument(&call, 0);
  int method = integer_argument(&call, 1);
  bool expands = integer_argument(&call, 2);
  size_t count = integer_argument(&call, 3);
  size_t capacity = integer_argument(&call, 4);
  bool on_this_thread = integer_argument(&call, 5);
  if (call.bad || (method != LZ4 && method != ZSTD) || !is_loaded[method] ||
      count > (expands ? task->packed : task->plain).length || capacity > (expands ? task->plain : task->packed).length) {
    return refuse(&call, "startPackTask: bad argument");
  }
  finish_or_cancel(task, false);
  task->method = method;
  task->expands = expands;
  task->count = count;
  task->capacity = capacity;
  task->result = on_this_thread ? convert(task) : 0;
  if (on_this_thread) return NULL;
  pthread_mutex_lock(&lock);
  if (!has_threads) start_threads();
  task->state = QUEUED;
  enqueue(task);
  pthread_mutex_unlock(&lock);
  pthread_cond_signal(&queued);
  return NULL;
}

static napi_value is_task_done(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  task_t *task = pointer_argument(&call, 0);
  if (call.bad) return refuse(&call, "isPackTaskDone: bad argument");
  pthread_mutex_lock(&lock);
  bool is_done = task->state == IDLE;
  pthread_mutex_unlock(&lock);
  return number(env, is_done);
}

static napi_value finish_task(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  task_t *task = pointer_argument(&call, 0);
  bool wants_result = integer_argument(&call, 1);
  if (call.bad) return refuse(&call, "finishPackTask: bad argument");
  finish_or_cancel(task, wants_result);
  return number(env, task->result);
}

void export_compress_calls(napi_env env, napi_value exports) {
  export_function(env, exports, "loadCompressor", load_compressor);
  export_function(env, exports, "createPackTask", create_task);
  export_function(env, exports, "startPackTask", start_task);
  export_function(env, exports, "isPackTaskDone", is_task_done);
  export_function(env, exports, "finishPackTask", finish_task);
}
