"""Two buffers grow side by side through realloc, 64 KiB at a time."""

import io
import sys

stream, array, piece = io.BytesIO(), bytearray(), b"x" * 65536
for _ in range(int(sys.argv[1])):
    stream.write(piece)
    array += piece
print(stream.tell(), len(array))
