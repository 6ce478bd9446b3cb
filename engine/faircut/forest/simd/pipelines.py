"""Compiler pipelines that do two things for which numba has no option.

Left alone, LLVM vectorises and partly unrolls every short scalar loop around our own lanes, which
triples the code and slows it, yet it leaves the loops of a small triangular matrix rolled. So
each loop gets hints. And a function that only kernels call gets no machine code of its own.
"""

from __future__ import annotations

import gc
from types import SimpleNamespace
from typing import Any

from llvmlite import ir
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering


class _LinkedOnly(JITCodeLibrary):  # type: ignore[misc]
    """Holds a function's code for its callers to link, without optimising or assembling it.

    numba would do both anew at each level of calls, which is most of the time that compiling takes.
    """

    @property
    def codegen(self) -> Any:
        """numba asks for this only to tie a function's machine code to its Python objects."""
        return SimpleNamespace(set_env=lambda name, environment: None)

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _pipeline(*hints: str) -> Any:
    """One that marks each of a function's loops with `llvm.loop` hints."""

    class HintedLower(Lower):  # type: ignore[misc]
        def pre_lower(self) -> None:
            super().pre_lower()
            self._marks = {}
            for header, loop in compute_cfg_from_blocks(self.blocks).loops().items():
                mark = _loop_mark(self.module, hints)
                for block in (self.blocks[label] for label in loop.body):
                    if header in block.terminator.get_targets():
                        self._marks[id(block)] = mark

        def lower_block(self, block: Any) -> None:
            super().lower_block(block)
            if id(block) in self._marks:
                self.builder.block.terminator.set_metadata("llvm.loop", self._marks[id(block)])

    class HintedLowering(NativeLowering):  # type: ignore[misc]
        _name = f"faircut_lowering_{'_'.join(hints)}"
        lowering_class = HintedLower

    class Pipeline(CompilerBase):  # type: ignore[misc]
        def compile_extra(self, function: Any) -> Any:
            """The compiler makes millions of objects, and searching them for garbage is slow."""
            collecting = gc.isenabled()
            gc.disable()
            try:
                return super().compile_extra(function)
            finally:
                if collecting:
                    gc.enable()

        def define_pipelines(self) -> list[Any]:
            if self.state.flags.no_cpython_wrapper:
                self.state.library = _LinkedOnly(self.state.targetctx.codegen(), "linked")
            manager = DefaultPassBuilder.define_nopython_pipeline(self.state)
            manager.passes = [
                (HintedLowering if stage is NativeLowering else stage, description)
                for stage, description in manager.passes
            ]
            manager.finalize()
            return [manager]

    register_pass(mutates_CFG=True, analysis_only=False)(HintedLowering)
    return Pipeline


def _loop_mark(module: Any, hints: tuple[str, ...]) -> Any:
    """LLVM wants a loop's metadata to name itself first."""
    entries = [module.add_metadata([f"llvm.loop.{hint}", *_VALUES.get(hint, ())]) for hint in hints]
    mark = ir.MDValue(module, entries, name=str(len(module.metadata)))
    mark.operands = (mark, *entries)
    return mark


_VALUES = {"isvectorized": [ir.IntType(32)(1)]}

AS_WRITTEN = _pipeline("isvectorized", "unroll.runtime.disable")
UNROLLED = _pipeline("isvectorized", "unroll.full")
