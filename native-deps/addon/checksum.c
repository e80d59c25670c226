/* CRC-32C of whole pages with the processor's instruction. Other processors use zlib from JS. */
#include "addon.h"

#ifdef __x86_64__
#include <cpuid.h>
#include <nmmintrin.h>

/*
 * The instruction takes three cycles and a new one can start every cycle, so four stretches are summed side by side.
 * For that to help a single page too, a page's sum is the CRC of the CRCs of its quarters.
 */
#define LANES 4
#define QUARTER_BYTES (PAGE_BYTES / LANES)

__attribute__((target("sse4.2"), always_inline)) static inline void sum_quarters(const unsigned char *first,
                                                                                 size_t stride, uint64_t *sums) {
  for (int lane = 0; lane < LANES; lane++) sums[lane] = UINT32_MAX;
  for (size_t offset = 0; offset < QUARTER_BYTES; offset += sizeof(uint64_t)) {
#pragma GCC unroll 4
    for (int lane = 0; lane < LANES; lane++) {
      uint64_t word;
      memcpy(&word, first + lane * stride + offset, sizeof word);
      sums[lane] = _mm_crc32_u64(sums[lane], word);
    }
  }
}

__attribute__((target("sse4.2"))) static uint32_t sum_page(const unsigned char *page) {
  uint64_t quarters[LANES];
  uint32_t sum = 0;
  sum_quarters(page, QUARTER_BYTES, quarters);
  for (int quarter = 0; quarter < LANES; quarter++) sum = _mm_crc32_u32(sum, quarters[quarter]);
  return sum;
}

/* A lane to a page: the processor reads ahead better when it goes through each page in order. */
__attribute__((target("sse4.2"))) static void sum_four_pages(const unsigned char *pages, uint32_t *sums) {
  memset(sums, 0, LANES * sizeof *sums);
  for (size_t offset = 0; offset < PAGE_BYTES; offset += QUARTER_BYTES) {
    uint64_t quarters[LANES];
    sum_quarters(pages + offset, PAGE_BYTES, quarters);
    for (int page = 0; page < LANES; page++) sums[page] = _mm_crc32_u32(sums[page], quarters[page]);
  }
}

__attribute__((target("sse4.2"))) static napi_value checksum_pages(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  bytes_t pages = bytes_argument(&call, 0);
  bytes_t target = bytes_argument(&call, 1);
  size_t count = pages.length / PAGE_BYTES;
  if (call.bad || target.length < count * sizeof(uint32_t)) return refuse(&call, "checksumPages: bad argument");
  uint32_t *sums = (uint32_t *)target.data;
  size_t page = 0;
  for (; page + LANES <= count; page += LANES) sum_four_pages(pages.data + page * PAGE_BYTES, sums + page);
  for (; page < count; page++) sums[page] = sum_page(pages.data + page * PAGE_BYTES);
  return NULL;
}

void export_checksum_calls(napi_env env, napi_value exports) {
  unsigned eax, ebx, ecx, edx;
  if (__get_cpuid(1, &eax, &ebx, &ecx, &edx) && (ecx & bit_SSE4_2)) export_function(env, exports, "checksumPages", checksum_pages);
}
#else
void export_checksum_calls(napi_env env, napi_value exports) {
  (void)env;
  (void)exports;
}
#endif
