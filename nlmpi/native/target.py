"""The processor that code is compiled for: this one, or the LLVM processor name in $NLMPI_CPU."""

import os
import tempfile

import llvmlite.binding as llvm

from nlmpi.errors import CaseError, quote

ENTRY = "nlmpi_entry"
ADD_VECTORS = """define void @add(ptr %p) {
  %v = load <8 x double>, ptr %p
  %w = fadd <8 x double> %v, %v
  store <8 x double> %w, ptr %p
  ret void
}"""


def _host_features() -> str:
    try:
        return str(llvm.get_host_cpu_features().flatten())
    except RuntimeError:
        return ""


def _machine(cpu: str, features: str) -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu, features, opt=3, codemodel="jitdefault", jit=True)


def _has_avx512(cpu: str) -> bool:
    """Whether code for a named processor uses its registers. Refuses a name that LLVM or this machine cannot serve."""
    is_x86 = llvm.get_process_triple().startswith("x86_64")
    # LLVM complains of an unknown name only on standard error, and would then abort for want of 64 bits.
    with tempfile.TemporaryFile() as complaints:
        kept = os.dup(2)
        os.dup2(complaints.fileno(), 2)
        try:
            code = _machine(cpu, "+64bit,-prefer-256-bit" * is_x86).emit_assembly(llvm.parse_assembly(ADD_VECTORS))
        finally:
            os.dup2(kept, 2)
            os.close(kept)
        if complaints.tell() or (is_x86 and "mm0" not in code):
            raise CaseError(
                f"NLMPI_CPU: LLVM knows no 64-bit processor {quote(cpu)}; this one is {llvm.get_host_cpu_name()}"
            )
    if "zmm" in code and "-avx512f" in _host_features().split(","):
        raise CaseError(f"NLMPI_CPU: code for {cpu} needs AVX-512, which this {llvm.get_host_cpu_name()} lacks")
    return "zmm" in code


_chosen = os.environ.get("NLMPI_CPU")
CPU: str = _chosen or llvm.get_host_cpu_name()
FEATURES = "" if _chosen else _host_features()
SIGNATURE = f"{llvm.get_process_triple()} {CPU} {FEATURES} {llvm.llvm_version_info}"

# Doubles that a loop handles as one value. Sizes in the rest of the code are multiples of MOST_LANES.
MOST_LANES = 8
HAS_AVX512 = _has_avx512(_chosen) if _chosen else "+avx512f" in FEATURES
LANES = 8 if HAS_AVX512 else 4


def whole_vectors(count: int, lanes: int = MOST_LANES) -> int:
    return -(-count // lanes) * lanes


def machine() -> llvm.TargetMachine:
    return _machine(CPU, FEATURES + ",-prefer-256-bit" * HAS_AVX512)
