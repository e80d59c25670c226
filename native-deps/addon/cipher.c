/* AES-256-GCM over runs of pages with Node's own OpenSSL. src/storage/page-cipher.ts gives the layout. */
#include "addon.h"

#include <openssl/evp.h>

#define KEY_BYTES 32
#define COUNTER_BYTES 8
#define TAG_BYTES 16
#define SEAL_BYTES (COUNTER_BYTES + TAG_BYTES)

static void free_cipher(napi_env env, void *context, void *hint) {
  (void)env;
  (void)hint;
  EVP_CIPHER_CTX_free(context);
}

static napi_value create_cipher(napi_env env, napi_callback_info info) {
  call_t call = begin_call(env, info);
  bytes_t key = bytes_argument(&call, 0);
  if (call.bad || key.length != KEY_BYTES) return refuse(&call, "createCipher: bad argument");
  EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
  if (context == NULL || EVP_CipherInit_ex(context, EVP_aes_256_gcm(), NULL, key.data, NULL, 1) != 1) {
    EVP_CIPHER_CTX_free(context);
    return refuse(&call, "createCipher: OpenSSL has no AES-256-GCM");
  }
  napi_value result;
  napi_create_external(env, context, free_cipher, NULL, &result);
  return result;
}

/* Encrypts one page and writes its tag into the seal, or decrypts one and checks the tag. */
static bool convert_page(EVP_CIPHER_CTX *context, bool encrypt, const unsigned char *source, unsigned char *target,
                         unsigned char *seal) {
  unsigned char nonce[12] = {0};
  unsigned char *tag = seal + COUNTER_BYTES;
  int length;
  memcpy(nonce, seal, COUNTER_BYTES);
  return EVP_CipherInit_ex(context, NULL, NULL, NULL, nonce, encrypt) == 1 &&
         EVP_CipherUpdate(context, target, &length, source, PAGE_BYTES) == 1 &&
         (encrypt || EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_GCM_SET_TAG, TAG_BYTES, tag) == 1) &&
         EVP_CipherFinal_ex(context, target + PAGE_BYTES, &length) == 1 &&
         (!encrypt || EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_GCM_GET_TAG, TAG_BYTES, tag) == 1);
}

/* Arguments: cipher, pages, target (when encrypting), seals. */
static napi_value convert_pages(napi_env env, napi_callback_info info, bool encrypt) {
  call_t call = begin_call(env, info);
  int next = 0;
  EVP_CIPHER_CTX *context = pointer_argument(&call, next++);
  bytes_t source = bytes_argument(&call, next++);
  bytes_t target = encrypt ? bytes_argument(&call, next++) : source;
  bytes_t seals = bytes_argument(&call, next++);
  size_t count = source.length / PAGE_BYTES;
  if (call.bad || target.length < source.length || seals.length < count * SEAL_BYTES) {
    return refuse(&call, "page cipher: bad argument");
  }
  size_t page = 0;
  while (page < count && convert_page(context, encrypt, source.data + page * PAGE_BYTES, target.data + page * PAGE_BYTES,
                                      seals.data + page * SEAL_BYTES)) {
    page++;
  }
  return encrypt && page < count ? refuse(&call, "encryptPages: OpenSSL failed") : number(env, page);
}

static napi_value encrypt_pages(napi_env env, napi_callback_info info) { return convert_pages(env, info, true); }

static napi_value decrypt_pages(napi_env env, napi_callback_info info) { return convert_pages(env, info, false); }

void export_cipher_calls(napi_env env, napi_value exports) {
  export_function(env, exports, "createCipher", create_cipher);
  export_function(env, exports, "encryptPages", encrypt_pages);
  export_function(env, exports, "decryptPages", decrypt_pages);
}
