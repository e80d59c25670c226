/* Tells the kernel how to treat parts of this process's memory. */
#include "addon.h"

#include <link.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#define HUGE_PAGE_BYTES ((size_t)2 << 20)
#define LOCK_ON_FAULT 1

static napi_value prefer_huge_pages(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  bytes_t bytes = bytes_argument(&call, 0);
  size_t skipped = -(uintptr_t)bytes.data % HUGE_PAGE_BYTES;
  if (call.bad) return refuse(&call, "preferHugePages: bad argument");
  /* Only advice, so a refusal is no error. */
  if (bytes.length > skipped) madvise(bytes.data + skipped, (bytes.length - skipped) & -HUGE_PAGE_BYTES, MADV_HUGEPAGE);
  return number(env, skipped);
}

static napi_value release_memory(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  bytes_t bytes = bytes_argument(&call, 0);
  if (call.bad) return refuse(&call, "releaseMemory: bad argument");
  /* The system's pages may be larger than ours, and the kernel would round the length up. */
  uintptr_t page_bytes = sysconf(_SC_PAGESIZE);
  uintptr_t first = ((uintptr_t)bytes.data + page_bytes - 1) & -page_bytes;
  uintptr_t end = ((uintptr_t)bytes.data + bytes.length) & -page_bytes;
  if (first < end) madvise((void *)first, end - first, MADV_DONTNEED);
  return NULL;
}

static int lock_object(struct dl_phdr_info *object, size_t size, void *error) {
  (void)size;
  for (const ElfW(Phdr) *segment = object->dlpi_phdr; segment < object->dlpi_phdr + object->dlpi_phnum; segment++) {
    if (segment->p_type != PT_LOAD) continue;
    if (syscall(SYS_mlock2, object->dlpi_addr + segment->p_vaddr, segment->p_filesz, LOCK_ON_FAULT) < 0) *(int *)error = errno;
  }
  return 0;
}

static napi_value lock_used_code(napi_env env, napi_callback_info info) {
  (void)info;
  int error = 0;
  dl_iterate_phdr(lock_object, &error);
  return number(env, -error);
}

void export_memory_calls(napi_env env, napi_value exports) {
  export_function(env, exports, "preferHugePages", prefer_huge_pages);
  export_function(env, exports, "releaseMemory", release_memory);
  export_function(env, exports, "lockUsedCode", lock_used_code);
}
