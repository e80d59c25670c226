/*
 * Makes system calls for tests, Node's missing ones included. Reads one call a line and answers in one line:
 * "ok" with any results as key=value, or "error N". Words use %XX for any byte. Numbers are as in C. Open files and
 * file handles are named by a small number that the caller picks.
 */
#define _GNU_SOURCE
#define _FILE_OFFSET_BITS 64
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <sched.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <sys/xattr.h>
#include <unistd.h>

static char *word[8];
static size_t word_length[8];
static int files[16];
static _Alignas(4096) char buffer[4 << 20];
static FILE *out;
static _Alignas(struct file_handle) char handles[16][sizeof(struct file_handle) + MAX_HANDLE_SZ];

#define IS(name) (strcmp(word[0], name) == 0)
#define NUMBER(index) strtoll(word[index], NULL, 0)
#define FILE_AT(index) files[NUMBER(index)]
#define HANDLE_AT(index) ((struct file_handle *)handles[NUMBER(index)])

static size_t unescape(char *text) {
  size_t length = 0;
  for (char *from = text; *from; from++) {
    unsigned byte = (unsigned char)*from;
    if (byte == '%' && sscanf(from + 1, "%2x", &byte) == 1) from += 2;
    text[length++] = byte;
  }
  text[length] = 0;
  return length;
}

static void put_escaped(const char *bytes, size_t length) {
  for (size_t index = 0; index < length; index++) {
    unsigned char byte = bytes[index];
    fprintf(out, byte > ' ' && byte < 127 && !strchr("%,", byte) ? "%c" : "%%%02x", byte);
  }
}

static long put_count(long count) {
  if (count >= 0) fprintf(out, " n=%ld", count);
  return count;
}

/* Short data is shown, and longer data is summed. */
static long put_data(const char *bytes, long count) {
  if (put_count(count) < 0) return count;
  uint32_t sum = 0;
  for (long index = 0; index < count; index++) sum = sum * 31 + (unsigned char)bytes[index];
  fprintf(out, " sum=%u data=", sum);
  put_escaped(bytes, count <= 300 ? count : 0);
  return count;
}

static int put_stat(int result, const struct stat *s) {
  if (result < 0) return result;
  fprintf(out, " mode=%o nlink=%ld uid=%u gid=%u size=%lld blocks=%lld ino=%llu rdev=%llu", s->st_mode, (long)s->st_nlink,
          s->st_uid, s->st_gid, (long long)s->st_size, (long long)s->st_blocks, (unsigned long long)s->st_ino,
          (unsigned long long)s->st_rdev);
  const struct timespec *times[] = {&s->st_atim, &s->st_mtim, &s->st_ctim};
  for (int index = 0; index < 3; index++) {
    fprintf(out, " %ctime=%lld.%09ld", "amc"[index], (long long)times[index]->tv_sec, times[index]->tv_nsec);
  }
  return 0;
}

/* Fills the buffer with a word, repeated. */
static size_t fill(int text, size_t length) {
  for (size_t index = 0; index < length; index++) buffer[index] = word[text][index % word_length[text]];
  return length;
}

static long entries(int file, size_t size) {
  long length = syscall(SYS_getdents64, file, buffer, size);
  fputs(" names=", out);
  for (long at = 0; at < length; at += ((struct dirent64 *)(buffer + at))->d_reclen) {
    struct dirent64 *entry = (struct dirent64 *)(buffer + at);
    put_escaped(entry->d_name, strlen(entry->d_name));
    fprintf(out, ":%c,", "?pc?d?b?f?l?s???"[entry->d_type & 15]);
  }
  return length;
}

static long through_mapping(int file, off_t offset, size_t length, int writing) {
  size_t skipped = offset % 4096;
  char *mapping = mmap(NULL, skipped + length, PROT_READ | (writing ? PROT_WRITE : 0), MAP_SHARED, file, offset - skipped);
  if (mapping == MAP_FAILED) return -1;
  if (writing) memcpy(mapping + skipped, buffer, length);
  else put_data(mapping + skipped, length);
  /* Left mapped, so that the pages stay dirty in the kernel. */
  return writing == 2 ? 0 : munmap(mapping, skipped + length);
}

static int bind_socket(const char *path) {
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  snprintf(address.sun_path, sizeof address.sun_path, "%s", path);
  int descriptor = socket(AF_UNIX, SOCK_STREAM, 0);
  int result = bind(descriptor, (struct sockaddr *)&address, sizeof address), reason = errno;
  close(descriptor);
  errno = reason;
  return result;
}

static int put_birth_time(const char *path) {
  struct statx status;
  if (statx(AT_FDCWD, path, AT_SYMLINK_NOFOLLOW, STATX_BASIC_STATS | STATX_BTIME, &status) < 0) return -1;
  if (status.stx_mask & STATX_BTIME) fprintf(out, " btime=%lld.%09u", status.stx_btime.tv_sec, status.stx_btime.tv_nsec);
  return fprintf(out, " mode=%o nlink=%u uid=%u gid=%u size=%llu major=%u minor=%u", status.stx_mode, status.stx_nlink,
                 status.stx_uid, status.stx_gid, status.stx_size, status.stx_rdev_major, status.stx_rdev_minor);
}

/* Makes the kernel drop the unused inodes of this mount alone, which is rooted here or one level up. */
static int evict(void) {
  return mount(NULL, ".", NULL, MS_REMOUNT, NULL) == 0 ? 0 : mount(NULL, "..", NULL, MS_REMOUNT, NULL);
}

/* Opens a user namespace in which ids from 0 up are those from `first` up outside. */
static int shifted_namespace(long first) {
  pid_t child = fork();
  if (child < 0) return -1;
  if (child == 0) _exit(unshare(CLONE_NEWUSER) || raise(SIGSTOP));
  waitpid(child, NULL, WUNTRACED);
  for (int index = 0; index < 2; index++) {
    sprintf(buffer, "/proc/%d/%cid_map", child, "ug"[index]);
    int map = open(buffer, O_WRONLY);
    dprintf(map, "0 %ld 65536", first);
    close(map);
  }
  sprintf(buffer, "/proc/%d/ns/user", child);
  int descriptor = open(buffer, O_RDONLY);
  kill(child, SIGKILL);
  waitpid(child, NULL, 0);
  return descriptor;
}

/* Goes on in an idmapped mount of this directory. It is attached nowhere, so it ends with the process. */
static int enter_idmapped(long first) {
  /* Spelled out, for C libraries that lack them. The numbers are the same on every architecture. */
  enum { OPEN_TREE = 428, MOUNT_SETATTR = 442, CLONE_TREE = 1, IDMAP = 0x100000 };
  uint64_t attributes[] = {IDMAP, 0, 0, shifted_namespace(first)};
  int tree = syscall(OPEN_TREE, AT_FDCWD, ".", CLONE_TREE);
  if (tree < 0 || syscall(MOUNT_SETATTR, tree, "", AT_EMPTY_PATH, attributes, sizeof attributes) < 0) return -1;
  return fchdir(tree);
}

/* Takes a user, a group, and perhaps one supplementary group. */
static int become(void) {
  gid_t extra = NUMBER(3);
  return seteuid(0) || setgroups(*word[3] != 0, &extra) || setegid(NUMBER(2)) || seteuid(NUMBER(1)) ? -1 : 0;
}

static long file_call(int file) {
  struct stat status;
  if (IS("close")) return FILE_AT(1) = -1, close(file);
  if (IS("fstat")) return put_stat(fstat(file, &status), &status);
  if (IS("write")) return put_count(write(file, word[2], word_length[2]));
  if (IS("pwrite")) return put_count(pwrite(file, buffer, fill(3, *word[4] ? (size_t)NUMBER(4) : word_length[3]), NUMBER(2)));
  if (IS("pread")) return put_data(buffer, pread(file, buffer, NUMBER(3), NUMBER(2)));
  if (IS("mapwrite") || IS("mapdirty")) return through_mapping(file, NUMBER(2), fill(3, word_length[3]), IS("mapwrite") ? 1 : 2);
  if (IS("mapread")) return through_mapping(file, NUMBER(2), NUMBER(3), 0);
  if (IS("ftruncate")) return ftruncate(file, NUMBER(2));
  if (IS("fallocate")) return fallocate(file, NUMBER(2), NUMBER(3), NUMBER(4));
  if (IS("seekdata") || IS("seekhole")) return put_count(lseek(file, NUMBER(2), IS("seekdata") ? SEEK_DATA : SEEK_HOLE));
  if (IS("fchdir")) return fchdir(file);
  if (IS("rewind")) return lseek(file, 0, SEEK_SET);
  if (IS("fsync")) return fsync(file);
  if (IS("uncache")) return fsync(file) < 0 ? -1 : posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED);
  if (IS("flock")) return flock(file, LOCK_EX | LOCK_NB);
  if (IS("lock")) return fcntl(file, F_OFD_SETLK, &(struct flock){.l_type = F_WRLCK, .l_start = NUMBER(2), .l_len = NUMBER(3)});
  if (IS("entries")) return entries(file, *word[2] ? (size_t)NUMBER(2) : sizeof buffer);
  if (IS("flink")) return sprintf(buffer, "/proc/self/fd/%d", file), linkat(AT_FDCWD, buffer, AT_FDCWD, word[2], AT_SYMLINK_FOLLOW);
  fprintf(stderr, "unknown call %s\n", word[0]);
  exit(2);
}

static long call(void) {
  const char *path = word[1];
  struct stat status;
  struct statvfs usage;
  if (IS("open")) return close(FILE_AT(1)), FILE_AT(1) = open(word[2], NUMBER(3), *word[4] ? NUMBER(4) : 0644);
  if (IS("stat")) return put_stat(lstat(path, &status), &status);
  if (IS("handle")) return HANDLE_AT(1)->handle_bytes = MAX_HANDLE_SZ, name_to_handle_at(AT_FDCWD, word[2], HANDLE_AT(1), &(int){0}, 0);
  if (IS("openhandle")) return close(FILE_AT(1)), FILE_AT(1) = open_by_handle_at(AT_FDCWD, HANDLE_AT(2), NUMBER(3));
  if (IS("statx")) return put_birth_time(path);
  if (IS("access")) return faccessat(AT_FDCWD, path, NUMBER(2), AT_EACCESS);
  if (IS("evict")) return evict();
  if (IS("idmap")) return enter_idmapped(NUMBER(1));
  if (IS("mkdir")) return mkdir(path, *word[2] ? NUMBER(2) : 0755);
  if (IS("mknod")) return mknod(path, NUMBER(2), NUMBER(3));
  if (IS("bind")) return bind_socket(path);
  if (IS("rmdir")) return rmdir(path);
  if (IS("unlink")) return unlink(path);
  if (IS("rename")) return syscall(SYS_renameat2, AT_FDCWD, path, AT_FDCWD, word[2], (int)NUMBER(3));
  if (IS("link")) return link(path, word[2]);
  if (IS("symlink")) return symlink(path, word[2]);
  if (IS("readlink")) return put_data(buffer, readlink(path, buffer, sizeof buffer));
  if (IS("truncate")) return truncate(path, NUMBER(2));
  if (IS("chmod")) return chmod(path, NUMBER(2));
  if (IS("chown")) return lchown(path, NUMBER(2), NUMBER(3));
  if (IS("utimens")) {
    struct timespec times[] = {{NUMBER(2), NUMBER(3)}, {NUMBER(4), NUMBER(5)}};
    return utimensat(AT_FDCWD, path, times, AT_SYMLINK_NOFOLLOW);
  }
  if (IS("setxattr")) return lsetxattr(path, word[2], word[3], word_length[3], NUMBER(4));
  if (IS("getxattr")) return put_data(buffer, lgetxattr(path, word[2], buffer, *word[3] ? NUMBER(3) : 65536));
  if (IS("listxattr")) return put_data(buffer, llistxattr(path, buffer, *word[2] ? NUMBER(2) : 65536));
  if (IS("removexattr")) return lremovexattr(path, word[2]);
  if (IS("statfs")) {
    if (statvfs(path, &usage) < 0) return -1;
    return fprintf(out, " free=%llu namemax=%lu", (unsigned long long)usage.f_bfree, usage.f_namemax);
  }
  if (IS("umask")) return umask(NUMBER(1));
  if (IS("user")) return become();
  if (IS("pause")) return usleep(20000);
  return file_call(FILE_AT(1));
}

int main(int count, char **arguments) {
  char *line = NULL, *answer;
  size_t capacity = 0, answer_length;
  if (count != 2 || chdir(arguments[1]) < 0) return perror("syscalls DIRECTORY"), 2;
  memset(files, -1, sizeof files);
  umask(0);
  while (getline(&line, &capacity, stdin) > 0) {
    static char nothing[1];
    for (int index = 0; index < 8; index++) word[index] = strtok(index == 0 ? line : NULL, " \n") ?: nothing;
    for (int index = 0; index < 8; index++) word_length[index] = unescape(word[index]);
    out = open_memstream(&answer, &answer_length);
    int failure = call() < 0 ? errno : 0;
    fclose(out);
    if (failure) printf("error %d\n", failure);
    else printf("ok%s\n", answer);
    fflush(stdout);
    free(answer);
  }
  return 0;
}
