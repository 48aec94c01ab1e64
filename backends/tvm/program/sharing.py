"""The native code with which threads share a batch, so that none of them waits for the GIL.

The calling thread writes the batch's size and addresses on the *board*, a few words of shared
memory that `runtime/board.py` lays out. Every thread then repeatedly claims some samples with an
atomic operation and runs them. Claims shrink towards the end of the batch, so the threads finish
together, and one that wakes late holds up nobody.

A helper thread reads the batch only while it holds a claim, and the caller returns only once every
claim is finished. So no helper can touch arrays that the caller has already freed.
"""

from __future__ import annotations

from typing import Any

from tvm import ir, tirx

from tablenet_ir.backends.tvm.code.vectors import Expr, long
from tablenet_ir.backends.tvm.program.link import Arguments, Linked, buffer, entry, start_of
from tablenet_ir.backends.tvm.runtime.board import (
    FLAGGED,
    GRAIN,
    PORTS,
    SAMPLES,
    THREADS,
    UNCLAIMED,
    UNFINISHED,
)
from tablenet_ir.backends.tvm.toolchains.target import triple

_MOST_IDLE_TURNS = 1000  # a helper returns after so many without work: under a millisecond

# These are written in LLVM IR, because TIR has no atomic operations on a CPU, and its passes fail
# on a cast from an address to an integer.
_ATOMICS = """
define linkonce_odr i64 @board_read(ptr %word) alwaysinline {
  %value = load atomic i64, ptr %word seq_cst, align 8
  ret i64 %value
}
define linkonce_odr i64 @board_write(ptr %word, i64 %value) alwaysinline {
  %old = atomicrmw xchg ptr %word, i64 %value seq_cst
  ret i64 %old
}
define linkonce_odr i64 @board_subtract(ptr %word, i64 %value) alwaysinline {
  %old = atomicrmw sub ptr %word, i64 %value seq_cst
  ret i64 %old
}
define linkonce_odr i64 @board_replace(ptr %word, i64 %expected, i64 %value) alwaysinline {
  %pair = cmpxchg ptr %word, i64 %expected, i64 %value seq_cst seq_cst
  %old = extractvalue { i64, i1 } %pair, 0
  ret i64 %old
}
define linkonce_odr i64 @address_number(ptr %address) alwaysinline {
  %number = ptrtoint ptr %address to i64
  ret i64 %number
}
"""


def lead(linked: Linked, target: Any) -> Any:
    """The entry for the calling thread, which takes the arguments of `Linked.run` and the board.

    It returns once the whole batch is done, with 1 if an input held NaN and otherwise 0.
    """
    thread = _Thread(linked, target)
    given, write = thread.given, thread.write
    addresses = [tirx.call_extern("int64", "address_number", start_of(p)) for p in given.ports]
    body = [
        *(write(PORTS + n, address) for n, address in enumerate(addresses)),
        *(write(word, given.samples) for word in (SAMPLES, UNFINISHED, UNCLAIMED)),
        tirx.While(thread.read(UNFINISHED) > 0, thread.work_or_yield()),
        tirx.Return(thread.atomic("write", FLAGGED, long(0))),
    ]
    return thread.entry("lead", given.in_order(), body)


def assist(linked: Linked, target: Any) -> Any:
    """The entry for a helper thread, which takes the constants, an arena and the board.

    It works on whatever batches appear on the board, and returns after a short time without any.
    """
    thread = _Thread(linked, target)
    loop = tirx.While(thread.idle_turns() < _MOST_IDLE_TURNS, thread.work_or_yield())
    return thread.entry("assist", [thread.given.constants, thread.given.arena], [loop])


class _Thread:
    """Writes the statements that the two entries have in common."""

    def __init__(self, linked: Linked, target: Any) -> None:
        self._linked, self.given = linked, Arguments(linked)
        self._board = buffer("board", (PORTS + len(linked.program.ports),), "int64")
        self._idle = buffer("idle", (1,), "int64")
        self._yield = "SwitchToThread" if "windows" in triple(target) else "sched_yield"

    def entry(self, job: str, params: list[Expr], statements: list[Any]) -> Any:
        body = tirx.SeqStmt([tirx.AllocBuffer(self._idle), self._set_idle(long(0)), *statements])
        body = tirx.AttrStmt(0, "pragma_import_llvm", ir.StringImm(_ATOMICS), body)
        return entry(f"{self._linked.name}_{job}", [*params, self._board], body)

    def read(self, word: int) -> Expr:
        return self.atomic("read", word)

    def write(self, word: int, value: Expr) -> Any:
        return tirx.Evaluate(self.atomic("write", word, value))

    def idle_turns(self) -> Expr:
        return tirx.BufferLoad(self._idle, [long(0)])

    def work_or_yield(self) -> Any:
        """Claim and run some samples if any are left, or else yield the core."""
        unclaimed = tirx.Var("unclaimed", "int64")
        waiting = [
            tirx.Evaluate(tirx.call_extern("int32", self._yield)),
            self._set_idle(self.idle_turns() + 1),
        ]
        choice = tirx.IfThenElse(unclaimed > 0, self._claim(unclaimed), tirx.SeqStmt(waiting))
        return tirx.SeqStmt([tirx.Bind(unclaimed, self.read(UNCLAIMED)), choice])

    def _claim(self, unclaimed: Expr) -> Any:
        """Try to claim the next samples and run them.

        The claim fails, and nothing is run, if another thread has made one since `unclaimed` was
        read.
        """
        threads, grain, size, found = (
            tirx.Var(name, "int64") for name in ("threads", "grain", "size", "found")
        )
        share = tirx.max(tirx.truncdiv(unclaimed, threads), grain)
        return tirx.SeqStmt(
            [
                tirx.Bind(threads, self.read(THREADS)),
                tirx.Bind(grain, self.read(GRAIN)),
                tirx.Bind(size, tirx.min(tirx.min(share, unclaimed), self._linked.program.tile)),
                tirx.Bind(found, self.atomic("replace", UNCLAIMED, unclaimed, unclaimed - size)),
                tirx.IfThenElse(tirx.EQ(found, unclaimed), self._work(unclaimed, size), None),
            ]
        )

    def _work(self, unclaimed: Expr, size: Expr) -> Any:
        """Run `size` claimed samples, copy the NaN flag to the board, and count them done."""
        first, arena = tirx.Var("first", "int64"), self.given.arena
        clear_flag = tirx.BufferStore(arena, tirx.const(0, "uint8"), [long(0)])
        report_flag = tirx.SeqStmt([self.write(FLAGGED, long(1)), clear_flag])
        ports = [
            tirx.reinterpret(
                ir.PointerType(ir.PrimType(port.dtype)), self.read(PORTS + n).astype("uint64")
            )
            for n, port in enumerate(self._linked.program.ports)
        ]
        return tirx.SeqStmt(
            [
                tirx.Bind(first, self.read(SAMPLES) - unclaimed),
                self.given.run_tile(ports, first, size),
                tirx.IfThenElse(tirx.BufferLoad(arena, [long(0)]) > 0, report_flag, None),
                tirx.Evaluate(self.atomic("subtract", UNFINISHED, size)),
                self._set_idle(long(0)),
            ]
        )

    def atomic(self, operation: str, word: int, *values: Expr) -> Expr:
        address = tirx.address_of(tirx.BufferLoad(self._board, [long(word)]))
        return tirx.call_extern("int64", f"board_{operation}", address, *values)

    def _set_idle(self, turns: Expr) -> Any:
        return tirx.BufferStore(self._idle, turns, [long(0)])
