import numpy as np
import safetensors.numpy

from decomp_ensemble.storage.packing import packed


def test_the_library_reads_back_arrays_of_every_type_and_layout():
    grid = np.arange(12).reshape(3, 4)
    arrays = {kind: grid.astype(kind) for kind in ("?", "u1", "i2", "f4", "i8", "f8", ">f8")}
    arrays |= {"strided": grid.T[::2], "empty": np.zeros((0, 3)), "lone": np.array(2.5)}
    read = safetensors.numpy.load(b"".join(packed(arrays)))
    assert read.keys() == arrays.keys()
    for name, array in arrays.items():
        np.testing.assert_array_equal(read[name], array.astype(array.dtype.newbyteorder("<")), strict=True)
