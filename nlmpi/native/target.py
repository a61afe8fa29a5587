"""The processor that code is compiled for: this one, or the LLVM processor name in $NLMPI_CPU."""

import os

import llvmlite.binding as llvm

_chosen = os.environ.get("NLMPI_CPU")
CPU: str = _chosen or llvm.get_host_cpu_name()


def _host_features() -> str:
    try:
        return str(llvm.get_host_cpu_features().flatten())
    except RuntimeError:
        return ""


FEATURES = "" if _chosen else _host_features()
SIGNATURE = f"{llvm.get_process_triple()} {CPU} {FEATURES} {llvm.llvm_version_info}"
ENTRY = "nlmpi_entry"

# Doubles that a loop handles as one value. Sizes in the rest of the code are multiples of MOST_LANES.
MOST_LANES = 8
HAS_AVX512 = "+avx512f" in FEATURES or CPU == "x86-64-v4"
LANES = 8 if HAS_AVX512 else 4


def whole_vectors(count: int, lanes: int = MOST_LANES) -> int:
    return -(-count // lanes) * lanes


def machine() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    features = FEATURES + ",-prefer-256-bit" * HAS_AVX512
    return target.create_target_machine(CPU, features, opt=3, codemodel="jitdefault", jit=True)
