/*
 * A mixed load that checks every byte that it reads.
 *
 *   mixed-load DIR SECONDS DATA_MIB ANONYMOUS_MIB SEED
 *
 * Four workers share DATA_MIB of files in a new directory under DIR: one streams, one overwrites at random, one uses
 * shared mappings, and one keeps small files. A fifth process keeps ANONYMOUS_MIB of memory touched. If that is "-",
 * it starts with none, and each line of standard input gives a new amount. It is the OOM killer's first choice, and
 * is started again when killed.
 *
 * A progress line is printed every two seconds, provided that every worker has advanced since the last one.
 * The exit status is 1 after a wrong byte, a failed call or the death of a worker; the files then stay.
 */
#define _GNU_SOURCE
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define MIB (1L << 20)
#define SECTOR 512L
#define SECTORS_PER_MIB (MIB / SECTOR)
#define WORKERS 4
#define STREAMED_FILES 3
#define SMALL_FILE_SECTORS 32
#define SMALL_DIRECTORIES 16
#define REPORT_SECONDS 2

struct counters {
  long steps, verified, written;
  double longest_pause;
};

/* Shared by all the processes. */
static volatile struct {
  struct counters workers[WORKERS];
  long anonymous_mib;
} *shared;

static volatile struct counters *own;
static double deadline, last_step;
static uint64_t random_state;
static uint64_t buffer[MIB / sizeof(uint64_t)];

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + time.tv_nsec / 1e9;
}

static int has_time(void) { return now() < deadline; }

static long must(long result, const char *call, const char *name) {
  if (result < 0) err(1, "%s of %s", call, name);
  return result;
}

static void *must_map(long bytes, int flags, int descriptor, long offset) {
  void *map = mmap(NULL, bytes, PROT_READ | PROT_WRITE, flags, descriptor, offset);
  if (map == MAP_FAILED) err(1, "mmap");
  return map;
}

static void *allocate(long bytes) { return must_map(bytes, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0); }

static void count_step(void) {
  double time = now();
  if (time - last_step > own->longest_pause) own->longest_pause = time - last_step;
  last_step = time;
  own->steps++;
}

static uint64_t hash(uint64_t value) {
  value = (value ^ value >> 32) * 0x9e3779b97f4a7c15;
  value = (value ^ value >> 29) * 0xbf58476d1ce4e5b9;
  return value ^ value >> 32;
}

static long below(long bound) { return hash(++random_state) % bound; }
static long smaller(long left, long right) { return left < right ? left : right; }

/* ---- Files, and what they should hold ---- */

/* Each write has a stamp, from which its bytes follow. A sector with the stamp 0 holds zeros. */
static uint32_t new_stamp(void) { return 1 + below(UINT32_MAX); }

/* Of eight writes, one is all zeros, two do not compress, and five compress to about a third. */
static void fill_sector(uint64_t *words, uint32_t stamp, long sector) {
  uint64_t start = hash((uint64_t)stamp << 32 | sector);
  unsigned kind = stamp % 8;
  for (unsigned index = 0; index < SECTOR / sizeof *words; index++) {
    words[index] = kind == 0 ? 0 : kind <= 2 || index < 16 ? hash(start + index) : stamp;
  }
}

static void fill(void *bytes, uint32_t stamp, long first, long count) {
  for (long index = 0; index < count; index++) fill_sector((uint64_t *)((char *)bytes + index * SECTOR), stamp, first + index);
}

static void verify_sector(const char *name, const unsigned char *bytes, long length, uint32_t stamp, long sector) {
  uint64_t words[SECTOR / sizeof(uint64_t)];
  const unsigned char *expected = (const unsigned char *)words;
  fill_sector(words, stamp, sector);
  own->verified += length;
  if (memcmp(bytes, expected, length) == 0) return;
  long at = 0;
  while (at < length - 1 && bytes[at] == expected[at]) at++;
  errx(1, "wrong byte in %s at offset %ld: 0x%02x instead of 0x%02x", name, sector * SECTOR + at, bytes[at], expected[at]);
}

static void must_transfer(long result, long wanted, const char *call, const char *name) {
  if (must(result, call, name) != wanted) errx(1, "%s of %s gave %ld bytes instead of %ld", call, name, result, wanted);
}

/* A short write is continued, so that its cause is reported. */
static void write_buffer(int descriptor, const char *name, long bytes, long offset) {
  for (long done = 0; done < bytes;) {
    done += must(pwrite(descriptor, (char *)buffer + done, bytes - done, offset + done), "write", name);
  }
  own->written += bytes;
}

/* A large file. Sizes and positions are in sectors. */
struct file {
  char name[32];
  int descriptor;
  long size, capacity;
  uint32_t *stamps;
};

static void create(struct file *file) {
  file->descriptor = must(open(file->name, O_RDWR | O_CREAT | O_EXCL, 0600), "open", file->name);
}

static struct file new_file(const char *kind, int number, long bytes) {
  struct file file = {.capacity = bytes / SECTOR, .stamps = allocate(bytes / SECTOR * sizeof(uint32_t))};
  snprintf(file.name, sizeof file.name, "%s-%d", kind, number);
  create(&file);
  return file;
}

static void record(struct file *file, uint32_t stamp, long first, long count) {
  for (long index = 0; index < count; index++) file->stamps[first + index] = stamp;
  if (first + count > file->size) file->size = first + count;
}

static void verify(const struct file *file, const void *bytes, long first, long count) {
  for (long index = 0; index < count; index++) {
    verify_sector(file->name, (const unsigned char *)bytes + index * SECTOR, SECTOR, file->stamps[first + index], first + index);
  }
}

static void write_range(struct file *file, long first, long count) {
  uint32_t stamp = new_stamp();
  fill(buffer, stamp, first, count);
  write_buffer(file->descriptor, file->name, count * SECTOR, first * SECTOR);
  record(file, stamp, first, count);
  count_step();
}

/* The range may reach past the end, which checks the file's size too. */
static void read_range(const struct file *file, long first, long count) {
  long present = first < file->size ? smaller(count, file->size - first) : 0;
  must_transfer(pread(file->descriptor, buffer, count * SECTOR, first * SECTOR), present * SECTOR, "read", file->name);
  verify(file, buffer, first, present);
  count_step();
}

static void read_all(const struct file *file) {
  for (long first = 0; first <= file->size; first += SECTORS_PER_MIB) read_range(file, first, SECTORS_PER_MIB);
}

static void append_until_full(struct file *file) {
  while (file->size < file->capacity && has_time()) {
    write_range(file, file->size, smaller(SECTORS_PER_MIB >> below(4), file->capacity - file->size));
  }
}

static void resize(struct file *file, long size) {
  must(ftruncate(file->descriptor, size * SECTOR), "truncate", file->name);
  if (size < file->size) record(file, 0, size, file->size - size);
  file->size = size;
  count_step();
}

static void flush(const struct file *file) {
  must(fsync(file->descriptor), "fsync", file->name);
  count_step();
}

static void delete(struct file *file) {
  must(close(file->descriptor), "close", file->name);
  must(unlink(file->name), "unlink", file->name);
  record(file, 0, 0, file->size);
  file->size = 0;
  count_step();
}

/* ---- The workers. Each ends by checking and deleting all that it has. ---- */

static void stream(long bytes) {
  struct file files[STREAMED_FILES];
  for (int index = 0; index < STREAMED_FILES; index++) files[index] = new_file("streamed", index, bytes / STREAMED_FILES);
  for (long turn = 0; has_time(); turn++) {
    struct file *file = &files[turn % STREAMED_FILES];
    read_all(file);
    if (below(2)) {
      resize(file, below(file->size + 1));
    } else {
      delete(file);
      create(file);
    }
    append_until_full(file);
    if (below(3) == 0) flush(file);
  }
  for (int index = 0; index < STREAMED_FILES; index++) {
    read_all(&files[index]);
    delete(&files[index]);
  }
}

static void overwrite(long bytes) {
  struct file file = new_file("overwritten", 0, bytes);
  append_until_full(&file);
  while (has_time()) {
    long first = below(file.capacity), count = smaller(1 + below(below(8) ? 16 : 512), file.capacity - first);
    long choice = below(2000);
    if (choice == 0) resize(&file, file.capacity - below(file.capacity / 8));
    else if (choice < 5) flush(&file);
    else if (choice < 1000) write_range(&file, first, count);
    else read_range(&file, first, count);
  }
  read_all(&file);
  delete(&file);
}

/* Maps up to 8 MiB at a time, and loads and stores all over it, with some `read` calls in between. */
static void use_mappings(long bytes) {
  struct file file = new_file("mapped", 0, bytes);
  resize(&file, file.capacity);
  while (has_time()) {
    long start = below(file.size / SECTORS_PER_MIB) * SECTORS_PER_MIB;
    long length = smaller(8 * SECTORS_PER_MIB, file.size - start);
    char *map = must_map(length * SECTOR, MAP_SHARED, file.descriptor, start * SECTOR);
    for (int access = 0; access < 128 && has_time(); access++) {
      long offset = below(length), count = smaller(1 + below(256), length - offset);
      if (below(16) == 0) read_range(&file, start + offset, count);
      if (below(2)) {
        verify(&file, map + offset * SECTOR, start + offset, count);
      } else {
        uint32_t stamp = new_stamp();
        fill(map + offset * SECTOR, stamp, start + offset, count);
        record(&file, stamp, start + offset, count);
        own->written += count * SECTOR;
      }
      count_step();
    }
    if (below(8) == 0) must(msync(map, length * SECTOR, MS_SYNC), "msync", file.name);
    must(munmap(map, length * SECTOR), "munmap", file.name);
  }
  read_all(&file);
  delete(&file);
}

/* A small file is written once, so its stamp gives its length too. */
static long small_length(uint32_t stamp) { return hash(stamp) % (SMALL_FILE_SECTORS * SECTOR); }

static const char *small_name(long number) {
  static char name[64];
  snprintf(name, sizeof name, "small-%ld/%ld", number % SMALL_DIRECTORIES, number);
  return name;
}

static uint32_t create_small(const char *name) {
  uint32_t stamp = new_stamp();
  int descriptor = must(open(name, O_WRONLY | O_CREAT | O_EXCL, 0600), "open", name);
  fill(buffer, stamp, 0, SMALL_FILE_SECTORS);
  write_buffer(descriptor, name, small_length(stamp), 0);
  if (below(200) == 0) must(fsync(descriptor), "fsync", name);
  must(close(descriptor), "close", name);
  count_step();
  return stamp;
}

static void check_and_delete_small(const char *name, uint32_t stamp) {
  int descriptor = must(open(name, O_RDONLY), "open", name);
  long length = small_length(stamp);
  must_transfer(read(descriptor, buffer, sizeof buffer), length, "read", name);
  for (long at = 0; at < length; at += SECTOR) {
    verify_sector(name, (unsigned char *)buffer + at, smaller(SECTOR, length - at), stamp, at / SECTOR);
  }
  must(close(descriptor), "close", name);
  must(unlink(name), "unlink", name);
  count_step();
}

static void for_small_directories(int creating) {
  for (int index = 0; index < SMALL_DIRECTORIES; index++) {
    char name[32];
    snprintf(name, sizeof name, "small-%d", index);
    must(creating ? mkdir(name, 0700) : rmdir(name), creating ? "mkdir" : "rmdir", name);
  }
}

static void keep_small_files(long bytes) {
  long count = bytes / (SMALL_FILE_SECTORS * SECTOR);
  uint32_t *stamps = allocate(count * sizeof *stamps);
  for_small_directories(1);
  while (has_time()) {
    long number = below(count);
    if (stamps[number]) check_and_delete_small(small_name(number), stamps[number]);
    stamps[number] = below(8) ? create_small(small_name(number)) : 0;
  }
  for (long number = 0; number < count; number++) {
    if (stamps[number]) check_and_delete_small(small_name(number), stamps[number]);
  }
  for_small_directories(0);
}

static const struct {
  const char *name;
  void (*work)(long bytes);
  int eighths_of_data;
} ROLES[WORKERS] = {
    {"stream", stream, 4}, {"overwrite", overwrite, 2}, {"mappings", use_mappings, 1}, {"small-files", keep_small_files, 1}};

/* ---- The processes ---- */

static pid_t start_child(const char *name) {
  pid_t parent = getpid(), child = must(fork(), "fork", name);
  if (child > 0) return child;
  prctl(PR_SET_NAME, name);
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  if (getppid() != parent) exit(1);
  return 0;
}

static pid_t start_worker(int index, long data_bytes, uint64_t seed) {
  pid_t child = start_child(ROLES[index].name);
  if (child > 0) return child;
  own = &shared->workers[index];
  random_state = hash(seed * WORKERS + index + 1);
  last_step = now();
  ROLES[index].work(data_bytes / 8 * ROLES[index].eighths_of_data);
  exit(0);
}

static pid_t start_memory_holder(void) {
  pid_t child = start_child("memory-holder");
  if (child > 0) return child;
  const char *score = "/proc/self/oom_score_adj";
  must(write(must(open(score, O_WRONLY), "open", score), "1000", 4), "write", score);
  volatile char *memory = NULL;
  for (long held = 0;;) {
    sleep(1);
    long wanted = shared->anonymous_mib * MIB;
    if (wanted != held) {
      if (held > 0) munmap((void *)memory, held);
      if (wanted > 0) memory = allocate(wanted);
      held = wanted;
    }
    for (long at = 0; at < held; at += 4096) memory[at]++;
  }
}

static long number(const char *text, long least, const char *name) {
  char *end;
  errno = 0;
  long value = strtol(text, &end, 10);
  if (errno || end == text || *end || value < least) errx(2, "%s must be a whole number from %ld", name, least);
  return value;
}

/* Waits a tenth of a second at most. Returns whether there may be more input. */
static int read_amount(void) {
  struct pollfd input = {.fd = STDIN_FILENO, .events = POLLIN};
  char line[32];
  if (poll(&input, 1, 100) <= 0) return 1;
  if (!fgets(line, sizeof line, stdin)) return 0;
  line[strcspn(line, "\n")] = 0;
  shared->anonymous_mib = number(line, 0, "a line of input");
  return 1;
}

static void report(const char *label, double start) {
  struct counters total = {0};
  for (int index = 0; index < WORKERS; index++) {
    struct counters worker = shared->workers[index];
    total.verified += worker.verified;
    total.written += worker.written;
    if (worker.longest_pause > total.longest_pause) total.longest_pause = worker.longest_pause;
  }
  printf("%s seconds=%.0f verified=%ld written=%ld longest_pause=%.2f anonymous_mib=%ld\n", label, now() - start,
         total.verified, total.written, total.longest_pause, shared->anonymous_mib);
  fflush(stdout);
}

static int all_advanced(const pid_t *workers) {
  static long seen[WORKERS];
  for (int index = 0; index < WORKERS; index++) {
    if (workers[index] && shared->workers[index].steps == seen[index]) return 0;
  }
  for (int index = 0; index < WORKERS; index++) seen[index] = shared->workers[index].steps;
  return 1;
}

/* Sets the id of each worker that has ended to 0, and returns how many still run. */
static int reap(pid_t *workers) {
  int running = 0, status;
  for (int index = 0; index < WORKERS; index++) {
    if (!workers[index]) continue;
    if (must(waitpid(workers[index], &status, WNOHANG), "wait", ROLES[index].name) == 0) running++;
    else if (WIFSIGNALED(status)) errx(1, "the worker %s died: %s", ROLES[index].name, strsignal(WTERMSIG(status)));
    else if (WEXITSTATUS(status) != 0) exit(1);
    else workers[index] = 0;
  }
  return running;
}

static pid_t restart_if_killed(pid_t holder) {
  int status;
  if (waitpid(holder, &status, WNOHANG) <= 0) return holder;
  if (!WIFSIGNALED(status) || WTERMSIG(status) != SIGKILL) errx(1, "the memory holder failed");
  return start_memory_holder();
}

int main(int count, char **words) {
  if (count != 6) errx(2, "usage: mixed-load DIR SECONDS DATA_MIB ANONYMOUS_MIB|- SEED");
  int has_input = strcmp(words[4], "-") == 0;
  long data_bytes = number(words[3], 8, "DATA_MIB") * MIB, seed = number(words[5], 0, "SEED");
  double start = now(), last_report = start;
  deadline = start + number(words[2], 1, "SECONDS");
  shared = must_map(sizeof *shared, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  shared->anonymous_mib = has_input ? 0 : number(words[4], 0, "ANONYMOUS_MIB");
  setvbuf(stdin, NULL, _IONBF, 0);

  char directory[] = "mixed-load-XXXXXX";
  must(chdir(words[1]), "chdir", words[1]);
  if (!mkdtemp(directory)) err(1, "mkdir in %s", words[1]);
  must(chdir(directory), "chdir", directory);

  pid_t workers[WORKERS], holder = start_memory_holder();
  for (int index = 0; index < WORKERS; index++) workers[index] = start_worker(index, data_bytes, seed);
  while (reap(workers) > 0) {
    if (has_input) has_input = read_amount();
    else usleep(100000);
    holder = restart_if_killed(holder);
    if (now() - last_report < REPORT_SECONDS || !all_advanced(workers)) continue;
    report("progress", start);
    last_report = now();
  }
  kill(holder, SIGKILL);
  waitpid(holder, NULL, 0);
  must(chdir(".."), "chdir", words[1]);
  must(rmdir(directory), "rmdir", directory);
  report("done", start);
  return 0;
}
