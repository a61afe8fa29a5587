#!/bin/bash -l
# Makes an environment that uses the site's MPI and, if wanted, its parallel HDF5. Run it once, on a login node.

# Site settings. Each may also be set in the environment.
MODULES=${MODULES:-}                  # such as "python gcc openmpi hdf5"
VENV=${VENV:-$HOME/nlmpi-env}         # on a file system that all nodes see
PYTHON=${PYTHON:-python3}             # 3.11 or later
MPICC=${MPICC:-mpicc}                 # on a Cray: "cc -shared"
BUILD_MPI4PY=${BUILD_MPI4PY:-yes}     # "no" keeps the wheel, which works with Open MPI, MPICH and their kin
PARALLEL_HDF5=${PARALLEL_HDF5:-yes}   # "no" keeps the serial h5py; all ranks then write through MPI-IO
EXTRAS=${EXTRAS:-}                    # such as "[test]"

set -eu
[ -z "$MODULES" ] || module load $MODULES
"$PYTHON" -m venv "$VENV"
pip() { "$VENV/bin/pip" --quiet --disable-pip-version-check "$@"; }

pip install "$(cd "$(dirname "$0")/.." && pwd)$EXTRAS"
# With the bundled MPI gone, mpi4py finds the site's.
pip uninstall --yes mpich
if [ "$BUILD_MPI4PY" = yes ]; then
    MPICC=$MPICC pip install --no-cache-dir --force-reinstall --no-deps --no-binary mpi4py mpi4py
fi
if [ "$PARALLEL_HDF5" = yes ] && ! "$VENV/bin/python" -c 'import h5py, sys; sys.exit(not h5py.get_config().mpi)'; then
    pip install --upgrade setuptools wheel cython pkgconfig
    # Set HDF5_DIR if the module does not tell pkg-config where HDF5 is.
    CC=$MPICC HDF5_MPI=ON pip install --no-cache-dir --no-build-isolation --no-deps --force-reinstall --no-binary h5py h5py
fi
echo "Ready. In a job, try: srun $VENV/bin/python -m nlmpi doctor"
