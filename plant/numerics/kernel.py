"""A CasADi function that is applied to the rows of NumPy arrays, natively where that can be."""

import math

import casadi as ca
import numpy as np

from plant.maths import Array
from plant.numerics.buffers import BoundFunction
from plant.numerics.native.compiler import compile_loop

_CACHE_LINE = 8  # doubles


def aligned(*shape: int) -> Array:
    """Zeros that start on a cache line, so that no vector of lanes straddles two."""
    spare = np.zeros(math.prod(shape) + _CACHE_LINE)
    first = -(spare.ctypes.data // 8) % _CACHE_LINE
    return spare[first : first + math.prod(shape)].reshape(shape)


def _row_loop(count: int) -> str:
    """For `count` arrays. The table has the address of each, and the bytes from row to row."""
    rows = "".join(
        f"""
  %at{i} = getelementptr i64, ptr %table, i64 {2 * i}
  %by{i} = getelementptr i64, ptr %table, i64 {2 * i + 1}
  %array{i} = load ptr, ptr %at{i}
  %stride{i} = load i64, ptr %by{i}
  %offset{i} = mul i64 %stride{i}, %k
  %row{i} = getelementptr i8, ptr %array{i}, i64 %offset{i}"""
        for i in range(count)
    )
    return f"""
define void @entry(ptr %table, i64 %first, i64 %end) nounwind {{
start:
  br label %loop
loop:
  %k = phi i64 [%first, %start], [%next, %loop]{rows}
  call void @function({", ".join(f"ptr %row{i}" for i in range(count))})
  %next = add i64 %k, 1
  %more = icmp slt i64 %next, %end
  br i1 %more, label %loop, label %done
done:
  ret void
}}"""


class Kernel:
    """`function` for `lanes` sets of numbers at once. Matrices are their nonzeros, by column."""

    def __init__(self, function: ca.Function, lanes: int = 1) -> None:
        self.function, self.lanes = function, lanes
        self.sizes = [function.nnz_in(i) for i in range(function.n_in())]
        self.sizes += [function.nnz_out(i) for i in range(function.n_out())]
        self.entry = compile_loop(_row_loop(len(self.sizes)), {"function": function}, lanes)


class Sweep:
    """Calling it applies a kernel to row after row of `arrays`: its inputs, then its outputs.

    A row has the shape (size,), or (size, lanes) for several lanes. An array that is only one row
    serves for all. With `states[:-1]` as an input and `states[1:]` as an output, a step runs on
    through time, and with reversed views it runs backwards.
    """

    def __init__(self, kernel: Kernel, *arrays: Array) -> None:
        lanes = (kernel.lanes,) * (kernel.lanes > 1)
        self._count = max((len(a) for a in arrays if a.ndim > 1 + len(lanes)), default=1)
        self._kernel, self._rows = kernel, []
        for array, size in zip(arrays, kernel.sizes, strict=True):
            rows = array if array.ndim > 1 + len(lanes) else array[None]
            # Machine code checks no bounds.
            if rows.shape[1:] != (size, *lanes) or (rows is array and len(rows) != self._count):
                raise ValueError(f"an array of shape {array.shape} for rows of {(size, *lanes)}")
            if array.dtype != np.float64 or not rows[0].flags.c_contiguous:
                raise ValueError("a row must be contiguous doubles")
            strides = (rows.strides[0] * (rows is array), *rows.strides[1:])
            shape = (self._count, *rows.shape[1:])
            self._rows.append(np.lib.stride_tricks.as_strided(rows, shape, strides))
        self._table = np.array([(r.ctypes.data, r.strides[0]) for r in self._rows], np.int64)
        self._address = self._table.ctypes.data
        self._interpreted = None if kernel.entry else BoundFunction(kernel.function, flat=True)

    def __call__(self) -> None:
        if self._kernel.entry:
            self._kernel.entry(self._address, 0, self._count)
            return
        assert self._interpreted
        inputs = self._kernel.function.n_in()
        for rows in zip(*self._rows, strict=True):
            for lane in range(self._kernel.lanes):
                own = [row[:, lane] for row in rows] if self._kernel.lanes > 1 else rows
                for row, result in zip(own[inputs:], self._interpreted(*own[:inputs]), strict=True):
                    row[:] = result


class NativeFunction:
    """One call at a time, with its own arrays for arguments and results, which each overwrites."""

    def __init__(self, kernel: Kernel) -> None:
        arrays, inputs = [aligned(size) for size in kernel.sizes], kernel.function.n_in()
        self._arguments, self._results = arrays[:inputs], arrays[inputs:]
        self._sweep = Sweep(kernel, *arrays)

    def __call__(self, *arguments: Array | float) -> list[Array]:
        for own, given in zip(self._arguments, arguments, strict=True):
            own[...] = given
        self._sweep()
        return self._results
