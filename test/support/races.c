/*
 * races SCENARIO FILE ROUNDS: races a write-only descriptor on a new file against threads that opened it later.
 * Prints how often something was seen that tmpfs never shows.
 *
 *   reread    a read after a write has returned gives older bytes
 *   follow    a reader at the end of a growing file gets zeros, or a size below what it has read
 *   shrink    a reader of a file that is being refilled, and cut to 0 and to 100 bytes in turn, gets zeros
 *   mapping   a mapped store to bytes that a write has just changed is lost
 *   holes     an O_DIRECT read of holes that are being filled through a mapping gets bytes that the file had before it was emptied
 */
#define _GNU_SOURCE
#include <err.h>
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#define FOLLOWERS 6
#define SPARSE_BYTES (8 << 20)

static const char *path;
static long rounds;
static int writer;
static atomic_long faults, finished, cleared, followers;
static atomic_long *mapped;

static long must(long result) {
  if (result < 0) err(1, "%s", path);
  return result;
}

static void *keep_reading(void *unused) {
  int file = must(open(path, O_RDONLY));
  for (long word; !finished;) must(pread(file, &word, sizeof word, 0));
  return unused;
}

static void reread(void) {
  int file = must(open(path, O_RDONLY));
  for (long round = 1, word; round <= rounds; round++) {
    must(pwrite(writer, &round, sizeof round, 0));
    must(pread(file, &word, sizeof word, 0));
    faults += word != round;
  }
}

static void *follow(void *unused) {
  long index = followers++;
  int file = must(open(path, index % 2 ? O_RDWR : O_RDONLY));
  /* Only one asks for the size: the kernel marks new attributes valid just before it stores their size. */
  int checks_size = index == 0;
  struct stat status;
  off_t offset = 0;
  for (char bytes[4096]; !finished;) {
    long count = must(read(file, bytes, sizeof bytes));
    offset += count;
    faults += memchr(bytes, 0, count) != NULL;
    faults += checks_size && must(fstat(file, &status)) == 0 && status.st_size < offset;
  }
  return unused;
}

static void grow(void) {
  for (long round = 0; round < rounds; round++) must(write(writer, "one more line of text\n", 22));
}

static void *read_uncached(void *unused) {
  int file = must(open(path, O_RDONLY));
  for (char bytes[4096]; !finished;) {
    posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED);
    faults += memchr(bytes, 0, must(pread(file, bytes, sizeof bytes, 0))) != NULL;
  }
  return unused;
}

static void refill(void) {
  char bytes[4096];
  memset(bytes, 'x', sizeof bytes);
  for (long round = 0; round < rounds; round++) {
    must(pwrite(writer, bytes, sizeof bytes, 0));
    must(fdatasync(writer));
    must(ftruncate(writer, round % 2 * 100));
  }
}

static void *clear_each(void *unused) {
  for (long round = 1; round <= rounds; round++) {
    while (*mapped != round && !finished) sched_yield();
    *mapped = 0;
    cleared = round;
  }
  return unused;
}

static void set_each(void) {
  for (long round = 1; round <= rounds; round++) {
    must(pwrite(writer, &round, sizeof round, 0));
    while (cleared != round) sched_yield();
    faults += *mapped != 0;
  }
}

static void *read_directly(void *unused) {
  int file = must(open(path, O_RDONLY | O_DIRECT));
  static _Alignas(4096) char bytes[SPARSE_BYTES];
  while (!finished) faults += memchr(bytes, 'o', must(pread(file, bytes, sizeof bytes, 0))) != NULL;
  return unused;
}

static void *map_file(size_t length) {
  must(ftruncate(writer, length));
  void *bytes = mmap(NULL, length, PROT_READ | PROT_WRITE, MAP_SHARED, must(open(path, O_RDWR)), 0);
  if (bytes == MAP_FAILED) err(1, "mmap");
  return bytes;
}

/* Leaves old bytes in every free block, so the filesystem must be small. */
static void fill_and_empty(void) {
  static char old[1 << 16];
  memset(old, 'o', sizeof old);
  while (write(writer, old, sizeof old) > 0) continue;
  must(fsync(writer));
  must(ftruncate(writer, 0));
}

static void fill_holes(void) {
  char *bytes = map_file(SPARSE_BYTES);
  madvise(bytes, SPARSE_BYTES, MADV_RANDOM);
  for (long round = 0; round < rounds; round++) {
    bytes[round * 8192 % SPARSE_BYTES] = 'n';
    usleep(20);
  }
}

static void race(void (*write_all)(void), void *(*other)(void *), int count) {
  pthread_t threads[FOLLOWERS];
  for (int index = 0; index < count; index++) {
    if (pthread_create(&threads[index], NULL, other, NULL) != 0) errx(1, "cannot start a thread");
  }
  write_all();
  finished = 1;
  for (int index = 0; index < count; index++) pthread_join(threads[index], NULL);
}

int main(int count, char **words) {
  if (count != 4) errx(2, "usage: see the top of races.c");
  path = words[2];
  rounds = atol(words[3]);
  writer = must(open(path, O_WRONLY | O_CREAT | O_EXCL, 0644));
  if (strcmp(words[1], "reread") == 0) {
    race(reread, keep_reading, 1);
  } else if (strcmp(words[1], "follow") == 0) {
    race(grow, follow, FOLLOWERS);
  } else if (strcmp(words[1], "shrink") == 0) {
    race(refill, read_uncached, 2);
  } else if (strcmp(words[1], "mapping") == 0) {
    mapped = map_file(4096);
    race(set_each, clear_each, 1);
  } else if (strcmp(words[1], "holes") == 0) {
    fill_and_empty();
    race(fill_holes, read_directly, 1);
  } else {
    errx(2, "unknown scenario %s", words[1]);
  }
  printf("%ld\n", (long)faults);
  return 0;
}
