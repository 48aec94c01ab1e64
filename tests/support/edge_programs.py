"""Programs written by hand, in forms that the compiler never makes but a backend has to take."""

PROGRAMS = {
    "shared indices and raw indices": """
        const @r : i8[6, 2] = [[1, 2], [3, -4], [5, 6], [-7, 8], [0, 0], [9, 10]]
        table @t : i8 = rows(@r) {inputs = 3, chunk = 2}
        table @u : i16 = rows(@r) {inputs = 3, chunk = 2}
        func @main(%x: i8[?, 2, 3], %k: u1[?, 2, 2]) -> (i32[?, 2, 2], u2[?, 2, 2]) {
          %i = lut.index @t, %x {plane = 31}
          %a = lut.gather @t, %i
          %b = lut.gather @u, %i
          %c = lut.gather @u, %k
          %d = sub %a, %b
          %e = add %d, %c
          return %e, %i
        }""",
    "digits past the top bit": """
        const @w : f32[1, 2] = [[1.0, 3.0]]
        table @t : i16 = linear(@w) {planes = 4}
        func @main(%x: i32[?, 2]) -> i32[?, 1] {
          %i = lut.index @t, %x {plane = 30}
          %y = lut.gather @t, %i
          return %y
        }""",
    "a table with no stored row": """
        const @w : f32[5, 2] = [[1, 2], [3, 4], [5, 6], [7, 8], [9, 1]]
        const @n : u8[2] = [0, 0]
        table @t : i8 = linear(@w) {widths = @n}
        func @main(%x: u1[?, 2]) -> i32[?, 5] {
          %i = lut.index @t, %x
          %y = lut.gather @t, %i
          return %y
        }""",
    "an input that is returned, and one that is unused": """
        func @main(%unused: f32[?, 3], %x: i32[?, 4]) -> ("a": i32[?, 4], "b": i64[?, 4]) {
          return %x, %x
        }""",
    "a constant result": """
        const @c : i32[2] = [-2147483648, 2147483647]
        func @main(%x: f32[?, 3]) -> i32[?, 2] {
          %y = broadcast @c
          return %y
        }""",
    "one input quantized twice": """
        func @main(%x: f32[?, 40]) -> i32[?, 40] {
          %a = quantize %x {scale = 4.0, min = -8, max = 7}
          %b = quantize %x {scale = -0.5, zero = 100, min = 0, max = 300}
          %y = add %a, %b
          return %y
        }""",
    "scalars": """
        func @main(%x: f32[?]) -> f32[?] {
          %a = quantize %x {scale = 4.0, min = -8, max = 7}
          %b = shl %a, 2
          %y = dequantize %b {scale = 0.1}
          return %y
        }""",
    "a transposed convolution's negative padding": """
        func @main(%x: i8[?, 4, 6]) -> i32[?, 10, 2] {
          %y = overlap_add %x {kernel = [3], stride = [2], pad = [1, -2]}
          return %y
        }""",
}
