/*
 * The benchmark's client. Each command prints the seconds that it took, from open to close, and the share of its work
 * that it did. That is 1, unless it was given MS and stopped after so many milliseconds.
 *
 *   write FILE BYTES BLOCK [MS] sequential, into a new file
 *   copy FILE SOURCE BLOCK      the same, with the bytes of SOURCE, which is read 1 MiB at a time
 *   read FILE BLOCK             sequential
 *   randread FILE COUNT [MS]    4 KiB blocks, each at most once
 *   randwrite FILE COUNT [MS]
 *   mapped FILE SOURCE          copies SOURCE into a mapping of a new file, then maps that again and compares
 *   create DIR COUNT BYTES      small files, 1000 to a directory
 *   delete DIR COUNT
 *   churn DIR COUNT BYTES [MS]  creates 1000 small files, deletes them, and again
 *   uncache FILE                drops the kernel's cache of the file
 *   restat FILE COUNT           each time past the kernel's cache
 *   stat FILE                   until standard input ends; prints the p99 in seconds and the count instead
 */
#define _GNU_SOURCE
#include <err.h>
#include <fcntl.h>
#include <poll.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#define PAGE 4096
#define FILES_PER_DIRECTORY 1000
#define MAX_SAMPLES (1 << 22)

static _Alignas(PAGE) unsigned char block[1 << 20];

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + time.tv_nsec / 1e9;
}

static double deadline, share_done = 1;

static int out_of_time(long done, long total) {
  if (deadline == 0 || done == 0 || now() < deadline) return 0;
  share_done = (double)done / total;
  return 1;
}

static long must(long result, const char *what) {
  if (result < 0) err(1, "%s", what);
  return result;
}

static void whole(long result, long wanted, const char *what) {
  if (must(result, what) != wanted) errx(1, "%s: short transfer", what);
}

static void write_file(const char *path, long bytes, long size) {
  int file = must(open(path, O_WRONLY | O_CREAT | O_EXCL, 0644), path);
  for (long done = 0; done < bytes; done += size) {
    if (out_of_time(done, bytes)) break;
    whole(write(file, block, size), size, path);
  }
  must(close(file), path);
}

static void copy_file(const char *path, const char *source_path, long size) {
  int source = must(open(source_path, O_RDONLY), source_path);
  int file = must(open(path, O_WRONLY | O_CREAT | O_EXCL, 0644), path);
  for (long filled; (filled = must(read(source, block, sizeof block), source_path)) > 0;) {
    for (long done = 0; done < filled; done += size) {
      long piece = size < filled - done ? size : filled - done;
      whole(write(file, block + done, piece), piece, path);
    }
  }
  must(close(file), path);
  close(source);
}

static void read_file(const char *path, long size) {
  int file = must(open(path, O_RDONLY), path);
  while (must(read(file, block, size), path) > 0) continue;
  close(file);
}

static void mapped_pass(const char *path, const char *source_path, int writing) {
  int source = must(open(source_path, O_RDONLY), source_path);
  long bytes = must(lseek(source, 0, SEEK_END), source_path);
  int file = must(open(path, writing ? O_RDWR | O_CREAT | O_EXCL : O_RDONLY, 0644), path);
  if (writing) must(ftruncate(file, bytes), path);
  unsigned char *map = mmap(NULL, bytes, writing ? PROT_READ | PROT_WRITE : PROT_READ, MAP_SHARED, file, 0);
  if (map == MAP_FAILED) err(1, "%s", path);
  for (long done = 0, size; done < bytes; done += size) {
    size = must(pread(source, block, sizeof block, done), source_path);
    if (size == 0) errx(1, "%s has shrunk", source_path);
    if (writing) memcpy(map + done, block, size);
    else if (memcmp(map + done, block, size) != 0) errx(1, "%s: wrong bytes after offset %ld", path, done);
  }
  must(munmap(map, bytes), path);
  must(close(file), path);
  close(source);
}

static long *shuffled_pages(const char *path, long count) {
  struct stat status;
  must(stat(path, &status), path);
  long total = status.st_size / PAGE;
  if (count > total) errx(1, "%s has too few pages", path);
  long *pages = malloc(total * sizeof *pages);
  for (long page = 0; page < total; page++) pages[page] = page;
  for (long page = 0; page < count; page++) {
    long other = page + random() % (total - page), kept = pages[page];
    pages[page] = pages[other];
    pages[other] = kept;
  }
  return pages;
}

static void touch_pages(const char *path, const long *pages, long count, int writing) {
  int file = must(open(path, writing ? O_WRONLY : O_RDONLY), path);
  for (long index = 0; index < count && !out_of_time(index, count); index++) {
    off_t offset = pages[index] * PAGE;
    whole(writing ? pwrite(file, block, PAGE, offset) : pread(file, block, PAGE, offset), PAGE, path);
  }
  must(close(file), path);
}

static void small_files(const char *root, long count, long bytes, int creating) {
  char directory[32], path[64];
  must(chdir(root), root);
  for (long index = 0; index < count; index++) {
    snprintf(directory, sizeof directory, "d%ld", index / FILES_PER_DIRECTORY);
    snprintf(path, sizeof path, "%s/file-%ld", directory, index);
    if (creating && index % FILES_PER_DIRECTORY == 0) must(mkdir(directory, 0755), directory);
    if (creating) write_file(path, bytes, bytes);
    else must(unlink(path), path);
    if (!creating && (index + 1 == count || (index + 1) % FILES_PER_DIRECTORY == 0)) must(rmdir(directory), directory);
  }
}

/* passthrough_ll keeps a descriptor for each live file and searches them in a list, so few are alive at once. */
static void churn(const char *root, long count, long bytes) {
  for (long done = 0; done < count && !out_of_time(done, count); done += FILES_PER_DIRECTORY) {
    small_files(root, FILES_PER_DIRECTORY, bytes, 1);
    small_files(root, FILES_PER_DIRECTORY, 0, 0);
  }
}

static int ascending(const void *left, const void *right) {
  return (*(const double *)left > *(const double *)right) - (*(const double *)left < *(const double *)right);
}

static void stat_anew(const char *path, long count) {
  struct statx status;
  while (count-- > 0) must(statx(AT_FDCWD, path, AT_STATX_FORCE_SYNC, STATX_BASIC_STATS, &status), path);
}

static void time_stats(const char *path) {
  double *samples = malloc(MAX_SAMPLES * sizeof *samples);
  struct pollfd input = {.fd = STDIN_FILENO, .events = POLLIN};
  struct timespec pause = {.tv_nsec = 100000};
  long count = 0;
  do {
    double start = now();
    stat_anew(path, 1);
    samples[count++] = now() - start;
  } while (count < MAX_SAMPLES && ppoll(&input, 1, &pause, NULL) == 0);
  qsort(samples, count, sizeof *samples, ascending);
  printf("%.9f %ld\n", samples[count * 99 / 100], count);
}

int main(int count, char **words) {
  if (count < 3) errx(2, "usage: see the top of load.c");
  const char *command = words[1], *path = words[2];
  long first = count > 3 ? atol(words[3]) : 0, second = count > 4 ? atol(words[4]) : 0;
  for (size_t index = 0; index < sizeof block; index++) block[index] = random();
  int is_random = strncmp(command, "rand", 4) == 0, is_overwrite = strcmp(command, "randwrite") == 0;
  srandom(is_overwrite ? 2 : 3);
  long *pages = is_random ? shuffled_pages(path, first) : NULL;
  int ms_index = is_random ? 4 : 5;

  double start = now();
  if (count > ms_index) deadline = start + atol(words[ms_index]) / 1e3;
  if (is_random) touch_pages(path, pages, first, is_overwrite);
  else if (strcmp(command, "write") == 0) write_file(path, first, second);
  else if (strcmp(command, "copy") == 0 && second > 0) copy_file(path, words[3], second);
  else if (strcmp(command, "read") == 0) read_file(path, first);
  else if (strcmp(command, "mapped") == 0 && count > 3) mapped_pass(path, words[3], 1), mapped_pass(path, words[3], 0);
  else if (strcmp(command, "create") == 0) small_files(path, first, second, 1);
  else if (strcmp(command, "delete") == 0) small_files(path, first, 0, 0);
  else if (strcmp(command, "churn") == 0) churn(path, first, second);
  else if (strcmp(command, "uncache") == 0) posix_fadvise(must(open(path, O_RDONLY), path), 0, 0, POSIX_FADV_DONTNEED);
  else if (strcmp(command, "restat") == 0) stat_anew(path, first);
  else if (strcmp(command, "stat") == 0) return time_stats(path), 0;
  else errx(2, "unknown command %s", command);
  printf("%.9f %.9f\n", now() - start, share_done);
  return 0;
}
