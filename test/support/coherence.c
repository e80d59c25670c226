/*
 * coherence SCENARIO FILE [OTHER]: checks the kernel's cache of a new FILE against what was written.
 * Prints how often something was seen that tmpfs never shows, unless the scenario says otherwise.
 *
 *   aio-read          a read after a finished O_DIRECT AIO write gives older bytes
 *   aio-size          ftruncate during an AIO write leaves the old size
 *   pinned-ACTION     a mapped page that is pinned for I/O leaves the file at a seek, utimens, open, copy or drop (OTHER is ctl)
 *   sparse            st_blocks or a seek calls data a hole, which is stored through a mapping or buffered past the end
 *   uring             three io_uring writes at the current position do not follow each other
 *   map-too-much      stores OTHER bytes through a mapping; prints the writer's signal, and the pages that are wrong and lost
 *   fill              writes blocks of OTHER bytes until ENOSPC, reads them back, and prints the bytes accepted
 *   fill-holes        the same, in a file that was given a size of 64 GiB first
 *   fill-linked       as fill, in blocks of 1 MiB, with the file linked to OTHER before each write
 *   copy-far          a small copy far past the end takes the room of an accepted write to the file OTHER
 *   copy-beside       a copy that fills the mount fails, but so does an accepted write to the file OTHER
 *   uring-cat         copies FILE, which exists, to standard output with io_uring
 *   sendfile          copies FILE, which exists, to standard output with no call of stat
 */
#define _GNU_SOURCE
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/aio_abi.h>
#include <linux/io_uring.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

#define PAGE 4096
#define MIB (1 << 20)
#define AIO_BYTES (160 * PAGE)

static const char *path, *other;
static _Alignas(PAGE) char block[MIB], seen[MIB];
static aio_context_t context;
static atomic_int finished;

static long must(long result) {
  if (result < 0) err(1, "%s", path);
  return result;
}

static int create(int flags, long size) {
  int file = must(open(path, flags | O_CREAT | O_EXCL, 0644));
  if (size > 0) must(ftruncate(file, size));
  return file;
}

static char *map(int file, long size) {
  char *pages = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
  if (pages == MAP_FAILED) err(1, "mmap");
  return pages;
}

static void start_write(int file, long size) {
  struct iocb request = {.aio_lio_opcode = IOCB_CMD_PWRITE, .aio_fildes = file, .aio_buf = (long)block, .aio_nbytes = size};
  struct iocb *list = &request;
  if (context == 0) must(syscall(SYS_io_setup, 1, &context));
  must(syscall(SYS_io_submit, context, 1, &list));
}

static void finish_write(void) {
  struct io_event event;
  must(syscall(SYS_io_getevents, context, 1, 1, &event, NULL));
  if (event.res <= 0) errx(1, "the write failed");
}

static void *keep_reading(void *unused) {
  int file = must(open(path, O_RDONLY));
  char page[PAGE];
  for (long at = 0; !finished; at = (at + PAGE) % AIO_BYTES) must(pread(file, page, PAGE, at));
  return unused;
}

static long aio_read(void) {
  int direct = create(O_RDWR | O_DIRECT, AIO_BYTES), cached = must(open(path, O_RDONLY));
  long faults = 0;
  pthread_t readers[2];
  for (int index = 0; index < 2; index++) pthread_create(&readers[index], NULL, keep_reading, NULL);
  for (int round = 1; round <= 400; round++) {
    memset(block, round, AIO_BYTES);
    start_write(direct, AIO_BYTES);
    finish_write();
    faults += must(pread(cached, seen, AIO_BYTES, 0)) != AIO_BYTES || memcmp(block, seen, AIO_BYTES) != 0;
  }
  finished = 1;
  for (int index = 0; index < 2; index++) pthread_join(readers[index], NULL);
  return faults;
}

static long aio_size(void) {
  long faults = 0;
  for (int round = 0; round < 300; round++) {
    int writer = create(O_WRONLY | O_DIRECT, 2 * PAGE), reader = must(open(path, O_RDONLY));
    struct stat status;
    must(read(reader, seen, 2 * PAGE));
    start_write(writer, PAGE);
    must(ftruncate(writer, MIB));
    finish_write();
    close(writer);
    close(reader);
    must(stat(path, &status));
    faults += status.st_size != MIB;
    must(unlink(path));
  }
  return faults;
}

/* A pipe holds the page as I/O would. It shows a later store only if that page is still the one that is mapped. */
static long pinned(const char *action) {
  int file = create(O_RDWR, 4 * PAGE), ends[2];
  char *pages = map(file, 4 * PAGE);
  pages[PAGE] = 'a';
  must(pipe(ends));
  must(vmsplice(ends[1], &(struct iovec){pages + PAGE, 1}, 1, 0));
  if (strcmp(action, "seek") == 0) must(lseek(file, 0, SEEK_DATA)), must(lseek(file, PAGE, SEEK_HOLE));
  else if (strcmp(action, "utimens") == 0) must(futimens(file, (struct timespec[]){{5, 0}, {5, 0}}));
  else if (strcmp(action, "open") == 0) must(open(path, O_RDONLY));
  else if (strcmp(action, "copy") == 0) must(copy_file_range(file, &(off_t){3 * PAGE}, file, &(off_t){PAGE}, PAGE, 0));
  else must(write(must(open(other, O_WRONLY)), "drop\n", 5)), must(open(path, O_RDONLY));
  pages[PAGE] = 'b';
  must(read(ends[0], seen, 1));
  return seen[0] != 'b';
}

static long calls_data_a_hole(long at) {
  int reader = must(open(path, O_RDONLY));
  struct stat status;
  must(fstat(reader, &status));
  long data = lseek(reader, at - PAGE, SEEK_DATA), hole = lseek(reader, at, SEEK_HOLE);
  return (status.st_blocks == 0) + (data < 0 || data > at) + (hole <= at || hole > status.st_size);
}

static long sparse(void) {
  struct stat status;
  long faults = 0;
  /* Each file's attributes are first read while it has no block. */
  for (long size = 0; size <= 8 * MIB; size += 8 * MIB) {
    must(close(create(O_WRONLY, size)));
    must(stat(path, &status));
    int file = must(open(path, O_RDWR));
    if (size > 0) map(file, size)[4 * MIB] = 'x';
    else must(pwrite(file, "y", 1, 4 * MIB));
    faults += calls_data_a_hole(4 * MIB);
    must(unlink(path));
  }
  return faults;
}

/* One read or write at the file's current position, through a ring of its own. */
static long uring_call(int opcode, int file, const char *bytes, int length) {
  struct io_uring_params ring = {0};
  int queue = syscall(SYS_io_uring_setup, 4, &ring);
  /* Containers often forbid it. */
  if (queue < 0) exit(77);
  char *shared = map(queue, PAGE);
  struct io_uring_sqe *entry = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, queue, IORING_OFF_SQES);
  *entry = (struct io_uring_sqe){.opcode = opcode, .fd = file, .off = -1, .addr = (long)bytes, .len = length};
  atomic_fetch_add((atomic_uint *)(shared + ring.sq_off.tail), 1);
  must(syscall(SYS_io_uring_enter, queue, 1, 1, IORING_ENTER_GETEVENTS, NULL, 0));
  long result = ((struct io_uring_cqe *)(shared + ring.cq_off.cqes))->res;
  errno = -result;
  return must(result);
}

static void uring_cat(void) {
  int file = must(open(path, O_RDONLY));
  for (long count, calls = 0; calls < 100 && (count = uring_call(IORING_OP_READ, file, seen, 256)) > 0; calls++)
    must(write(STDOUT_FILENO, seen, count));
}

static long uring(void) {
  int file = create(O_WRONLY, 0);
  const char *text = "AAAABBBBCCCC";
  for (int index = 0; index < 3; index++) uring_call(IORING_OP_WRITE, file, text + 4 * index, 4);
  must(close(file));
  return must(read(must(open(path, O_RDONLY)), seen, PAGE)) != 12 || memcmp(seen, text, 12) != 0;
}

static void map_too_much(long size) {
  volatile long *stored = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (must(fork()) == 0) {
    char *pages = map(create(O_RDWR, size), size);
    prctl(PR_SET_DUMPABLE, 0);
    for (; *stored < size; *stored += PAGE) {
      memset(pages + *stored, 'x', PAGE);
      /* This stands in for the kernel's own write-back, whose timing varies. A linker would not see the error. */
      if (*stored % MIB == 0) msync(pages, size, MS_SYNC);
    }
    _exit(0);
  }
  int status, file;
  long wrong = 0, lost = 0;
  must(wait(&status));
  fsync(file = must(open(path, O_RDONLY)));
  posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED);
  for (long at = 0; at < size; at += PAGE) {
    memset(block, at < *stored ? 'x' : 0, PAGE);
    if (pread(file, seen, PAGE, at) < 0 && errno == EIO) lost++;
    else wrong += memcmp(block, seen, PAGE) != 0;
  }
  printf("%d %ld %ld\n", WIFSIGNALED(status) ? WTERMSIG(status) : 0, wrong, lost);
}

static long fill(long size, long hole, const char *second_name) {
  int file = create(O_RDWR, hole);
  long blocks = 0;
  for (long count;; blocks++) {
    memset(block, blocks % 255 + 1, size);
    if (second_name) must(link(path, second_name)), must(unlink(second_name));
    if ((count = write(file, block, size)) < 0 && errno == ENOSPC) break;
    if (must(count) != size || blocks * size > 65536L * MIB) errx(1, "no ENOSPC");
  }
  must(fsync(file));
  posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED);
  for (long index = 0; index < blocks; index++) {
    memset(block, index % 255 + 1, size);
    if (must(pread(file, seen, size, index * size)) != size || memcmp(block, seen, size) != 0) errx(1, "lost bytes");
  }
  /* A read past the end may be refused, as a write would be. */
  long past_end = hole == 0 ? pread(file, seen, 1, blocks * size) : 0;
  if (past_end != 0 && !(past_end < 0 && errno == ENOSPC)) errx(1, "bytes past the end");
  must(close(file));
  return blocks * size;
}

static long copy_beside(void) {
  int file = create(O_RDWR, 0), beside = must(open(other, O_WRONLY | O_CREAT, 0644));
  memset(block, 'x', MIB);
  must(write(file, block, MIB));
  must(write(beside, block, MIB));
  for (long size = MIB, count; (count = copy_file_range(file, &(off_t){0}, file, &(off_t){size}, size, 0)) > 0;) size += count;
  return (errno != ENOSPC) + (fsync(beside) < 0);
}

static long copy_far(void) {
  int file = create(O_RDWR, 0), beside = must(open(other, O_WRONLY | O_CREAT, 0644));
  struct statvfs room;
  must(write(file, block, PAGE));
  must(fsync(file));
  must(write(beside, block, MIB));
  must(fstatvfs(file, &room));
  copy_file_range(file, &(off_t){0}, file, &(off_t){(room.f_bfree - 8) * room.f_frsize}, PAGE, 0);
  return fsync(beside) < 0;
}

int main(int count, char **words) {
  if (count < 3) errx(2, "usage: see the top of coherence.c");
  const char *scenario = words[1];
  path = words[2];
  other = words[3];
  if (strcmp(scenario, "aio-read") == 0) printf("%ld\n", aio_read());
  else if (strcmp(scenario, "aio-size") == 0) printf("%ld\n", aio_size());
  else if (strncmp(scenario, "pinned-", 7) == 0) printf("%ld\n", pinned(scenario + 7));
  else if (strcmp(scenario, "sparse") == 0) printf("%ld\n", sparse());
  else if (strcmp(scenario, "fill") == 0 && other) printf("%ld\n", fill(atol(other), 0, NULL));
  else if (strcmp(scenario, "fill-linked") == 0 && other) printf("%ld\n", fill(MIB, 0, other));
  else if (strcmp(scenario, "fill-holes") == 0 && other) printf("%ld\n", fill(atol(other), 65536L * MIB, NULL));
  else if (strcmp(scenario, "copy-far") == 0 && other) printf("%ld\n", copy_far());
  else if (strcmp(scenario, "copy-beside") == 0 && other) printf("%ld\n", copy_beside());
  else if (strcmp(scenario, "uring") == 0) printf("%ld\n", uring());
  else if (strcmp(scenario, "uring-cat") == 0) uring_cat();
  else if (strcmp(scenario, "map-too-much") == 0 && other) map_too_much(atol(other));
  else if (strcmp(scenario, "sendfile") != 0) errx(2, "unknown scenario %s", scenario);
  else for (int file = must(open(path, O_RDONLY)); must(sendfile(STDOUT_FILENO, file, NULL, MIB)) > 0;) continue;
  return 0;
}
