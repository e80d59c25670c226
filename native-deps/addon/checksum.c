/* CRC-32C of whole pages with the processor's instruction. Other processors use zlib from JS. */
#include "addon.h"

#ifdef __x86_64__
#include <nmmintrin.h>

/* The instruction takes three cycles and a new one can start every cycle, so pages are summed side by side. */
#define LANES 4

__attribute__((target("sse4.2"), always_inline)) static inline void sum_lanes(const unsigned char *pages,
                                                                              uint32_t *sums, int lanes) {
  uint64_t state[LANES] = {UINT32_MAX, UINT32_MAX, UINT32_MAX, UINT32_MAX};
  for (size_t offset = 0; offset < PAGE_BYTES; offset += sizeof(uint64_t)) {
#pragma GCC unroll 4
    for (int lane = 0; lane < lanes; lane++) {
      uint64_t word;
      memcpy(&word, pages + lane * PAGE_BYTES + offset, sizeof word);
      state[lane] = _mm_crc32_u64(state[lane], word);
    }
  }
  for (int lane = 0; lane < lanes; lane++) sums[lane] = ~(uint32_t)state[lane];
}

__attribute__((target("sse4.2"))) static napi_value checksum_pages(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  bytes_t pages = bytes_argument(&call, 0);
  bytes_t target = bytes_argument(&call, 1);
  size_t count = pages.length / PAGE_BYTES;
  if (call.bad || target.length < count * sizeof(uint32_t)) return refuse(&call, "checksumPages: bad argument");
  uint32_t *sums = (uint32_t *)target.data;
  size_t page = 0;
  for (; page + LANES <= count; page += LANES) sum_lanes(pages.data + page * PAGE_BYTES, sums + page, LANES);
  for (; page < count; page++) sum_lanes(pages.data + page * PAGE_BYTES, sums + page, 1);
  return NULL;
}

void export_checksum_calls(napi_env env, napi_value exports) {
  if (__builtin_cpu_supports("sse4.2")) export_function(env, exports, "checksumPages", checksum_pages);
}
#else
void export_checksum_calls(napi_env env, napi_value exports) {
  (void)env;
  (void)exports;
}
#endif
