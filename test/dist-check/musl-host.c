/*
 * Stands in for Node on musl, for which no Node is at hand. It loads the addon, and makes the calls in which the C
 * library matters most. run.sh adds a stub that aborts for each function of Node's that is not defined here.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#define MAX_FUNCTIONS 200
#define MAX_ARGUMENTS 16

typedef struct value value_t;
typedef value_t *function_t(void *env, value_t *arguments);
struct value {
  int64_t number;
  void *data;
  function_t *function;
};

static struct {
  const char *name;
  function_t *function;
} exported[MAX_FUNCTIONS];
static int export_count;

static int create(value_t value, value_t **result) {
  *result = memcpy(malloc(sizeof value), &value, sizeof value);
  return 0;
}

int napi_create_int32(void *env, int32_t number, value_t **result) { return create((value_t){number}, result); }

int napi_create_function(void *env, const char *name, size_t length, function_t *function, void *data, value_t **result) {
  return create((value_t){.function = function}, result);
}

int napi_set_named_property(void *env, value_t *object, const char *name, value_t *value) {
  exported[export_count].name = name;
  exported[export_count++].function = value->function;
  return 0;
}

int napi_get_cb_info(void *env, value_t *arguments, size_t *count, value_t **values, void *receiver, void *data) {
  for (size_t index = 0; index < *count; index++) values[index] = &arguments[index];
  return 0;
}

int napi_get_value_int64(void *env, value_t *value, int64_t *number) {
  *number = value->number;
  return 0;
}

int napi_get_buffer_info(void *env, value_t *value, void **data, size_t *length) {
  *data = value->data;
  *length = value->number;
  return 0;
}

static value_t *call(const char *name, value_t *arguments) {
  for (int index = 0; index < export_count; index++) {
    if (strcmp(exported[index].name, name) == 0) return exported[index].function(NULL, arguments);
  }
  fprintf(stderr, "the addon has no %s\n", name);
  exit(1);
}

#define CALL(name, ...) call(name, (value_t[MAX_ARGUMENTS]){__VA_ARGS__})
#define STRINGS(text) {sizeof text, text}
#define EXPECT(condition) \
  if (!(condition)) return fprintf(stderr, "failed: %s\n", #condition), 1

static int status_of(int64_t pid) {
  value_t *status;
  while ((status = CALL("reap", {pid})) == NULL) usleep(1000);
  return status->number;
}

int main(int count, char **words) {
  void *addon = dlopen(words[1], RTLD_NOW);
  if (addon == NULL) return fprintf(stderr, "%s\n", dlerror()), 1;
  ((function_t *)dlsym(addon, "napi_register_module_v1"))(NULL, NULL);

  int file = open("file", O_RDWR | O_CREAT | O_TRUNC, 0600);
  char bytes[4];
  EXPECT(pwrite(file, "data", 4, 1LL << 32) == 4);
  int64_t result = CALL("readCached", {file}, {4, bytes}, {1LL << 32})->number;
#ifdef __aarch64__
  /* qemu-user may lack preadv2. */
  if (result != -ENOSYS)
#endif
    EXPECT(result == 4 && memcmp(bytes, "data", 4) == 0);
  EXPECT(CALL("preallocate", {file}, {0}, {4096})->number == 0);
  EXPECT(CALL("tryLock", {file}, {0})->number == 0 && flock(open("file", O_RDONLY), LOCK_EX | LOCK_NB) < 0);

  EXPECT(CALL("mayMount", {0})->number == 1);
  EXPECT(status_of(CALL("startMountCall", {0}, STRINGS("."), {0}, {64})->number) == 0);
  EXPECT(system("mkdir -p source target && touch source/bound") == 0);
  CALL("divertSignals", {0});
  value_t *pid = CALL("startCommand", STRINGS("sh\0-c\0test -e target/bound && exit $STATUS"), STRINGS("STATUS=7"), {0},
                      STRINGS("source\0target"), STRINGS(""));
  EXPECT(pid->number > 0 && status_of(pid->number) == 7 && access("target/bound", F_OK) < 0);
  printf("%d functions exported; file, mount and process calls work\n", export_count);
  return 0;
}
