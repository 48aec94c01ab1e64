"""The notes and warnings that say what was checked, and what was found."""

from __future__ import annotations

from tablenet_ir.checking.diagnosis import where_import_differs, where_program_loses
from tablenet_ir.checking.headroom import has_heavy_tail
from tablenet_ir.checking.mending import AIM_DB
from tablenet_ir.checking.remedies import Remedy
from tablenet_ir.checking.trials import GENERATED, HELD_OUT, REHEARSED, Attempt, Finding, Trials
from tablenet_ir.frontend.standard import has_quantizers
from tablenet_ir.search.judge import Accuracy, Judge
from tablenet_ir.search.original import Original

_FAR = "the program is far from the float model"


def findings_notes(original: Original, attempt: Attempt, designs: int) -> list[str]:
    """What the samples showed. `designs` is how many the held-out samples were used to check."""
    notes = [_finding_note(finding, designs) for finding in attempt.findings]
    return [*notes, obstacle_note(original) or _runtime_note(original)]


def _runtime_note(original: Original) -> str:
    note = "The float model is the original file, run by ONNX Runtime"
    if has_quantizers(original.proto):
        return f"{note} with its QONNX quantizers written out in standard operators."
    return f"{note}."


def obstacle_note(original: Original) -> str:
    """Why ONNX Runtime was not the reference, or nothing if it was."""
    return original.obstacle and (
        f"{original.obstacle}. The float model is therefore the model as TableNet reads it, and "
        "a fault in that reading would not show."
    )


def _finding_note(finding: Finding, designs: int) -> str:
    accuracy = finding.accuracy
    note = f"On {accuracy.count:,} {finding.kind}: {accuracy}"
    note += " (95% intervals)." if finding.kind == HELD_OUT else "."
    for output in accuracy.outputs:
        if output.equal is not None:
            note += f" {_sentence(str(output))}"
    if finding.kind == HELD_OUT and designs > 1:
        note += (
            f" These samples were used to choose among {designs} designs, so the figures may be "
            "a little too good."
        )
    return note


def remedy_note(first: Attempt | None, remedy: Remedy) -> str:
    """What the compiler changed, and why. `first` is None if the search found no design."""
    why = "The search found no design that is accurate enough."
    if first:
        why = f"A first program was not accurate enough: its {first.worst}."
    if remedy == Remedy():
        return f"{why} The compiler used the default design instead."
    return f"{why} The compiler made another, with {remedy}."


def heavy_tail_note(attempt: Attempt) -> str:
    """What the program does about inputs beyond the samples, where those are to be expected."""
    problem = attempt.solution.problem
    if problem.keeps_own_rounding or not has_heavy_tail(problem.samples):
        return ""
    if attempt.remedy.headroom > 1:
        room = Remedy(headroom=attempt.remedy.headroom)
        return f"The samples have a heavy tail, so the program has {room}."
    return (
        "The samples have a heavy tail. Inputs that are much louder than all of them will "
        "saturate, so include the loudest that you expect."
    )


def unrun_note(accuracy: Accuracy, generated: bool) -> str:
    return (
        "The program is too large to run here, so it was not checked; tablenet eval --reference "
        "does that. The model as TableNet reads it was checked against ONNX Runtime on "
        f"{accuracy.count:,} {GENERATED if generated else 'samples'}: {accuracy.worst}."
    )


def unchecked_warning(original: Original) -> str:
    if original.obstacle:
        why = f"it is too large to run here, and {original.obstacle}"
    else:
        why = "the model gives NaN or infinity for generated inputs; give samples with --calib"
    return f"nothing was checked about this program: {why}"


def misread(original: Original, judge: Judge, accuracy: Accuracy) -> str:
    """For a model whose imported graph disagrees with ONNX Runtime."""
    tensor = where_import_differs(original, judge, accuracy.worst.output)
    return (
        f"{_FAR}, because TableNet and ONNX Runtime compute the model differently, starting at its "
        f"tensor {tensor!r}. Before any rounding, {accuracy.worst}. No setting helps. Either the "
        "model is unstable in float32 there, or this is a fault in TableNet; try exporting it "
        "with another opset"
    )


def poor_warning(trials: Trials, attempt: Attempt, remedies: int, advice: str) -> str:
    """`remedies` is how many the compiler tried, and `advice` what other flags would do."""
    worst = attempt.worst
    tensor = where_program_loses(trials.original, worst)
    sentences = [f"{_FAR}: {worst}.", f"Fidelity is lost at the model's tensor {tensor!r}."]
    if remedies:
        tried = "one remedy" if remedies == 1 else f"{remedies} remedies"
        sentences.append(f"The compiler tried {tried}, which did not help enough.")
    sentences.append(advice)
    if worst.kind == GENERATED:
        sentences.append("Real inputs may fare otherwise; --calib fits the program to them.")
    elif worst.kind == REHEARSED and attempt.findings[0].grade >= AIM_DB:
        sentences.append("New inputs are likely to exceed the samples' range; give more samples.")
    return " ".join(filter(None, sentences)).removesuffix(".")


def unreachable(trials: Trials, best: Attempt) -> str:
    """For a bound that no design keeps, although size is no object."""
    assert trials.request.bound is not None
    bound, accuracy = trials.request.bound, best.worst.accuracy
    tensor = where_program_loses(trials.original, best.worst)
    return (
        f"no design keeps to {bound}, even with the compiler's remedies; the most accurate has "
        f"{accuracy} on {accuracy.count:,} samples, and loses fidelity at the model's tensor "
        f"{tensor!r}. Ask for {bound.flags_met_by(accuracy)}"
    )


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."
