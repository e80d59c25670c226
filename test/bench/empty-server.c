/*
 * The least that a FUSE server can do: it polls the device, and answers each request for attributes with the same
 * ones. What a request costs here is the kernel's and the machine's. It needs root, and ends with its mount.
 */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <stdio.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

int main(int count, char **words) {
  if (count != 2) errx(2, "usage: empty-server DIR");
  int device = open("/dev/fuse", O_RDWR | O_NONBLOCK);
  char options[80];
  snprintf(options, sizeof options, "fd=%d,rootmode=40000,user_id=0,group_id=0", device);
  if (device < 0 || mount("empty", words[1], "fuse", 0, options) < 0) err(1, "%s", words[1]);

  for (;;) {
    static union {
      struct fuse_in_header header;
      char bytes[FUSE_MIN_READ_BUFFER];
    } request;
    if (read(device, &request, sizeof request) < 0) {
      if (errno == EAGAIN) continue;
      return errno != ENODEV;
    }
    struct {
      struct fuse_out_header header;
      union {
        struct fuse_init_out init;
        struct fuse_attr_out attributes;
      };
    } answer = {.header = {.len = sizeof answer.header, .unique = request.header.unique}};
    if (request.header.opcode == FUSE_INIT) {
      answer.init = (struct fuse_init_out){.major = FUSE_KERNEL_VERSION, .minor = 31, .max_write = 4096};
      answer.header.len += sizeof answer.init;
    } else if (request.header.opcode == FUSE_GETATTR) {
      answer.attributes = (struct fuse_attr_out){.attr = {.ino = FUSE_ROOT_ID, .mode = S_IFDIR | 0755, .nlink = 2}};
      answer.header.len += sizeof answer.attributes;
    } else {
      answer.header.error = -ENOSYS;
    }
    if (write(device, &answer, answer.header.len) < 0 && errno != ENOENT) return errno != ENODEV;
  }
}
