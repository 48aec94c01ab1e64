/* Calls a program's entry without the TVM runtime, for a machine that is emulated.
 *
 * Reads tensors from stdin, each as int64 type code, item size, rank and shape followed by its
 * data. Writes the data of all of them to stdout after the call. */
#include <stdio.h>
#include <stdlib.h>
#include <tvm/ffi/c_api.h>

#define MOST 16

int __tvm_ffi_main_run(void *self, const TVMFFIAny *args, int32_t count, TVMFFIAny *result);

void TVMFFIErrorSetRaisedFromCStrParts(const char *kind, const char **parts, int32_t count) {
  fprintf(stderr, "%s: ", kind);
  for (int32_t n = 0; n < count; n++) fputs(parts[n], stderr);
}

int main(void) {
  static DLTensor tensors[MOST];
  static TVMFFIAny args[MOST], result;
  static int64_t shapes[MOST][MOST];
  size_t sizes[MOST];
  int64_t header[3];
  int count = 0;
  for (; count < MOST && fread(header, sizeof header, 1, stdin) == 1; count++) {
    DLTensor *tensor = &tensors[count];
    if (fread(shapes[count], sizeof(int64_t), header[2], stdin) != (size_t)header[2]) return 2;
    sizes[count] = header[1];
    for (int axis = 0; axis < header[2]; axis++) sizes[count] *= shapes[count][axis];
    tensor->data = malloc(sizes[count]);
    if (fread(tensor->data, 1, sizes[count], stdin) != sizes[count]) return 2;
    tensor->device.device_type = kDLCPU;
    tensor->dtype = (DLDataType){header[0], 8 * header[1], 1};
    tensor->ndim = header[2];
    tensor->shape = shapes[count];
    args[count].type_index = kTVMFFIDLTensorPtr;
    args[count].v_ptr = tensor;
  }
  if (__tvm_ffi_main_run(NULL, args, count, &result)) return 1;
  for (int n = 0; n < count; n++) fwrite(tensors[n].data, 1, sizes[n], stdout);
  return 0;
}
